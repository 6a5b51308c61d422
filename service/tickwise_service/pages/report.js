import { Board } from "./board.js";
import { byId, showNotes } from "./dom.js";

const report = JSON.parse(byId("data").textContent);
new Board(byId("charts")).draw(report);
showNotes(byId("notes"), report.notes);
