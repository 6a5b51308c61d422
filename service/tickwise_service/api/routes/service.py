"""The routes that are about the service itself."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from tickwise.engine.spec.catalogue import describe_models
from tickwise_service.api import metrics
from tickwise_service.api.answers import Alive, ModelList, Ready
from tickwise_service.api.context import store_of
from tickwise_service.api.problems import NoWorkerError, refusals

router = APIRouter(tags=["service"])


@router.get("/v1/models", responses=refusals(401, 403))
def list_models() -> ModelList:
    """The models, with their options, parameters, default priors and algorithms."""
    return ModelList.model_validate({"models": describe_models()})


@router.get("/healthz", responses=refusals(403))
async def check_alive() -> Alive:
    return Alive()


@router.get("/readyz", responses=refusals(403, 503))
async def check_ready(request: Request) -> Ready:
    """200 once the store and at least one worker are there."""
    workers = await store_of(request).count_workers()
    if not workers:
        raise NoWorkerError("no worker is running yet; the first start takes a little while to compile its kernels")
    return Ready(workers=workers)


@router.get("/metrics", response_class=PlainTextResponse, responses=refusals(401, 403))
async def get_metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(await metrics.scrape(store_of(request)), media_type=metrics.MEDIA_TYPE)
