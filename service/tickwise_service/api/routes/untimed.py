"""The store stamps a batch that has no times with one instant, which a model in continuous time cannot take."""

import asyncio

from tickwise.engine.plan import make_plan
from tickwise.errors import InputError
from tickwise.models.registry import BUILT_IN
from tickwise.store.formats import StreamRecord
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.requests import Batch

_CONTINUOUS = {name for name, model in BUILT_IN.items() if model.continuous_time}


async def check_untimed(batch: Batch, store: StreamStore, stream_id: str) -> None:
    untimed = [index for index, record in enumerate(batch.records) if record.time is None]
    if len(untimed) > 1 and _CONTINUOUS & await _running_models(await store.record(stream_id)):
        raise InputError(
            f"{batch.place(untimed[0])}time: is missing. The model works in continuous time, and a batch would be "
            "stamped with one instant; give each tick a time, or send them singly as they happen"
        )


async def _running_models(record: StreamRecord) -> set[str]:
    if record.settings["model"] != "auto":
        return {record.settings["model"]}
    if record.fit:
        return {name.partition(".")[0] for name in record.fit["parameters"]}
    return {member.model.name for member in (await asyncio.to_thread(make_plan, record.settings)).members}
