"""Which fit answers a request: the one it names, or a schedule's current one."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeVar

from fastapi import Request

from service.api.cache import CachedFit, Position
from service.api.context import Context, context_of
from service.api.jobs import JobId
from service.api.schemas.common import PathName
from service.store import serving
from service.store.errors import NotFound
from trustcore.errors import InputError
from trustcore.forecast import Forecaster

Result = TypeVar("Result")


class Source:
    """One lookup settles the fit for the whole request, so an answer cannot mix two."""

    def __init__(self, context: Context, fit_id: str = "", schedule: str | None = None) -> None:
        self.context, self._fit_id, self._schedule = context, fit_id, schedule
        self._warnings: tuple[str, ...] = ()
        self._found: serving.Serving | None = None  # by the event loop, before a thread took over

    def _look_up(self) -> serving.Serving:
        if self._schedule is not None:
            return serving.of_schedule(self.context.database, self._schedule)
        return serving.of_fit(self.context.database, self._fit_id)

    def fit(self) -> CachedFit:
        return self._use(lambda fit: fit)

    def forecaster(self, as_of: str | None) -> Forecaster:
        position = self._use(lambda fit: fit.position(self._serving, as_of))
        self._warnings = position.warnings
        return position.forecaster

    async def warm_density(self, values: list[list[float]]) -> dict[str, Any] | None:
        """The joint density from the newest position, if the event loop can have it with no waiting.

        The last state's answer is worked out while the database is asked, and used only if that state still holds.
        """
        source, ahead = (self._fit_id, self._schedule), {}

        def work_ahead() -> None:
            if (last := self.context.last_served.get(source)) and (position := self._warm_position(last)):
                with suppress(InputError):  # a missing fit is reported first, and a newer one may differ
                    ahead[position.forecaster] = position.forecaster.density(values)

        if self._schedule is not None:
            state = await serving.promptly_of_schedule(self.context.database, self._schedule, work_ahead)
        else:
            state = await serving.promptly_of_fit(self.context.database, self._fit_id, work_ahead)
        if state is None:
            return None
        self._found = self.context.last_served[source] = state
        if (position := self._warm_position(state)) is None:
            return None
        self._serving, self._warnings = state, position.warnings
        return ahead.get(position.forecaster) or position.forecaster.density(values)

    def _warm_position(self, state: serving.Serving) -> Position | None:
        fit = self.context.fits.loaded(state.fit_id)
        return None if fit is None else fit.warm_position(state)

    def note_joint_density(self) -> None:
        if (fit := self.context.fits.loaded(self._serving.fit_id)) is not None:
            fit.has_answered_density = True

    def _use(self, read: Callable[[CachedFit], Result]) -> Result:
        self._serving = self._found or self._look_up()
        while True:
            try:
                return read(self.context.fits.get(self._serving.fit_id))
            except NotFound:
                # Between the two reads a schedule may have moved on, and deleted the fit it was serving.
                lost, self._serving = self._serving.fit_id, self._look_up()
                if self._serving.fit_id == lost:
                    raise

    def answer(self, content: dict[str, Any]) -> dict[str, Any]:
        """The model's answer, with the fit it came from and the service's own warnings."""
        state, warnings = self._serving, [*content["warnings"], *self._warnings]
        head: dict[str, Any] = {"fit_id": state.fit_id}
        if self._schedule is not None:
            head["schedule"] = {
                "name": self._schedule,
                "current_fit_at": state.fitted_at,
                "age_seconds": max(0.0, (datetime.now(UTC) - state.fitted_at).total_seconds()),
                "failure": state.failure,
            }
            if state.failure:
                warnings.append(f"The schedule is serving its last good fit. {state.failure}")
        return {**head, **content, "warnings": warnings}


async def named_fit(request: Request, id: JobId) -> Source:
    return Source(context_of(request), fit_id=id)


async def current_fit(request: Request, name: PathName) -> Source:
    return Source(context_of(request), schedule=name)
