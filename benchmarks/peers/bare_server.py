"""FastAPI on uvicorn, set up as Tickwise's front end is, and doing as little as it can. Its argument is its port."""

import contextlib
import sys

import uvicorn
from fastapi import FastAPI, Request, Response, WebSocket, WebSocketDisconnect

app = FastAPI()
sockets: set[WebSocket] = set()


@app.post("/echo")
async def echo(request: Request) -> Response:
    return Response(await request.body(), media_type="application/json")


@app.post("/broadcast")
async def broadcast(request: Request) -> Response:
    text = (await request.body()).decode()
    for socket in list(sockets):
        await socket.send_text(text)
    return Response()


@app.get("/readyz")
async def ready() -> Response:
    return Response()


@app.websocket("/v1/ws")
async def subscribe(socket: WebSocket) -> None:
    await socket.accept()
    sockets.add(socket)
    with contextlib.suppress(WebSocketDisconnect):
        while True:
            await socket.receive_text()
            await socket.send_text('{"type":"subscribed"}')
    sockets.discard(socket)


if __name__ == "__main__":
    options = {"access_log": False, "server_header": False, "timeout_keep_alive": 300, "ws_per_message_deflate": False}
    uvicorn.run(app, port=int(sys.argv[1]), log_level="warning", **options)
