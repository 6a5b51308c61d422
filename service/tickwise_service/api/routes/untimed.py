"""The store stamps a batch that has no times with one instant, which a model in continuous time cannot take."""

import asyncio

from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError
from tickwise.store.formats import StreamRecord
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.requests import Batch


async def check_untimed(batch: Batch, store: StreamStore, stream_id: str) -> None:
    untimed = [index for index, record in enumerate(batch.records) if record.time is None]
    if len(untimed) > 1 and await _in_continuous_time(await store.record(stream_id)):
        raise InputError(
            f"{batch.place(untimed[0])}time: is missing. The model works in continuous time, and a batch would be "
            "stamped with one instant; give each tick a time, or send them singly as they happen"
        )


async def _in_continuous_time(record: StreamRecord) -> bool:
    plan = await asyncio.to_thread(make_plan, record.settings)
    return any(member.continuous_time for member in plan.members_after(record.fit["parameters"] if record.fit else ()))
