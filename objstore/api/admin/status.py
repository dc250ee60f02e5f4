"""The cluster's health."""

from objstore.api.admin.routes import AdminRequest, Route
from objstore.upkeep.survey import Status, survey


async def status(request: AdminRequest) -> Status:
    return await survey(request.parts)


ROUTES = [Route("GET", "status", status, when_cut_off=True)]
