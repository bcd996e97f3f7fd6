"""How what a check finds reaches the user: as a warning, and in the result's attributes."""

import json
import logging
import sys
import warnings
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from gpupol.engine import cluster
from gpupol.errors import GpupolWarning, with_keywords

Found = dict[str, Any]
"""Attributes that a summary gave, among which may be `warnings`."""

_log = logging.getLogger(__name__)
_TOPIC = "gpupol-findings"
_MOST_REMEMBERED = 1024
_known: dict[str, Found] = {}
_waiting: "weakref.WeakValueDictionary[int, PendingWarnings]" = weakref.WeakValueDictionary()
_listening: "weakref.WeakSet[Any]" = weakref.WeakSet()


class PendingWarnings(list[str]):
    """The `warnings` attribute of a lazy result. It grows when the result's checks have run.

    xarray's `compute` cannot add attributes, but the computed Dataset shares this very list.
    """

    def __init__(
        self,
        texts: Iterable[str] = (),
        checks: Iterable[str] = (),
        own: str | None = None,
        results: Found | None = None,
    ) -> None:
        super().__init__(texts)
        self.checks, self.own = tuple(checks), own
        self.results = dict(results or {})
        """The other attributes that the last operation's summary gave."""
        _waiting[id(self)] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self), self.checks, self.own, self.results)

    def receive(self, check: str, found: Found) -> None:
        if check in self.checks:
            self.extend(text for text in found.get("warnings", ()) if text not in self)
        if check == self.own:
            self.results = {name: value for name, value in found.items() if name != "warnings"}


def known(check: str) -> Found | None:
    """What a check gave for the whole scene, if this process has heard lately."""
    return _known.get(check)


def deliver(check: str, found: Found) -> None:
    """From a task on a cluster, it goes to the client, where the user is."""
    if worker := cluster.current_worker():
        _remember(check, found)
        worker.log_event(_TOPIC, json.dumps([check, found], default=lambda value: value.tolist()))
    else:
        receive(check, found)


def receive(check: str, found: Found) -> None:
    _remember(check, found)
    for reference in _waiting.valuerefs():
        if (pending := reference()) is not None:
            pending.receive(check, found)
    announce(found.get("warnings", ()))


def _remember(check: str, found: Found) -> None:
    _known[check] = found
    for old in list(_known)[:-_MOST_REMEMBERED]:
        _known.pop(old, None)


def listen() -> None:
    """Have the workers' findings sent here, if there is a client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            client = distributed.default_client()
            if client not in _listening:
                _listening.add(client)
                client.subscribe_topic(_TOPIC, lambda event: receive(*json.loads(event[1])))


def announce(texts: Iterable[str]) -> list[str]:
    """Log and issue each warning, and return them for the result's `warnings` attribute."""
    texts = list(texts)
    for text in texts:
        _log.warning("%s", text)
        if level := _frames_to_caller():
            warnings.warn(with_keywords(text), GpupolWarning, stacklevel=level)
        else:  # With no line of the user's to tell them apart, Python would show only the first.
            warnings.warn_explicit(with_keywords(text), GpupolWarning, "gpupol", 0)
    return texts


def _frames_to_caller() -> int | None:
    """So that a warning points at the user's line. A scheduler's thread has none."""
    level, frame = 1, sys._getframe(1)
    while (package := frame.f_globals.get("__name__", "").partition(".")[0]) == "gpupol":
        if frame.f_back is None:
            break
        level, frame = level + 1, frame.f_back
    return None if package in ("dask", "distributed") else level


def with_found(attrs: Mapping[str, Any], found: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes with a summary's added. Warnings accumulate; other results replace."""
    merged = {**attrs, **found}
    if "warnings" in found:
        earlier = attrs.get("warnings", [])
        earlier = [earlier] if isinstance(earlier, str) else earlier
        merged["warnings"] = list(dict.fromkeys([*earlier, *found["warnings"]]))
    if found and isinstance(attrs.get("provenance"), Mapping):
        results = {*attrs["provenance"].get("results", []), *found} - {"warnings"}
        merged["provenance"] = {**attrs["provenance"], "results": sorted(results)}
    return merged


def with_received(attrs: Mapping[str, Any], pending: object) -> dict[str, Any]:
    """With what was found while xarray computed the result whose warnings are `pending`."""
    if not isinstance(pending, PendingWarnings):
        return dict(attrs)
    texts = with_found(attrs, {"warnings": pending})["warnings"]
    # The list stays alive to what is found later.
    alive = PendingWarnings(texts, pending.checks, pending.own, pending.results)
    return {**with_found(attrs, pending.results), "warnings": alive}
