"""The routes that are about the service itself."""

from fastapi import APIRouter, Request
from fastapi.responses import RedirectResponse

from tickwise.engine.catalogue import describe_models
from tickwise_service.api.answers import Alive, ModelList, Ready
from tickwise_service.api.hub import hub_of
from tickwise_service.api.problems import NoWorkerError, documented

router = APIRouter(tags=["service"])


@router.get("/v1/models")
def list_models() -> ModelList:
    """The models, with their options, parameters, default priors and algorithms."""
    return ModelList.model_validate({"models": describe_models()})


@router.get("/healthz")
async def check_alive() -> Alive:
    return Alive()


@router.get("/readyz", responses={503: documented()[503]})
async def check_ready(request: Request) -> Ready:
    """200 once the store and at least one worker are there."""
    workers = await hub_of(request).store.count_workers()
    if not workers:
        raise NoWorkerError("no worker is running yet; the first start takes a little while to compile its kernels")
    return Ready(workers=workers)


@router.get("/", include_in_schema=False)
async def show_docs() -> RedirectResponse:
    return RedirectResponse("/docs")
