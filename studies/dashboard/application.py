"""optuna-dashboard as a WSGI application, with its answers put right for our studies and our own pages beside it."""

import contextlib
import io
import json
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from optuna_dashboard import wsgi

from mbotune.base.errors import InputError, RunError
from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.results import growth_note
from mbotune.studies.dashboard import page_patches, trial_pages
from mbotune.studies.dashboard.addresses import addresses, present_id
from mbotune.studies.dashboard.query import Query
from mbotune.studies.dashboard.standing import group_status_line, present_attributes, status_line
from mbotune.tuning.definition.study_name import checked_name
from mbotune.tuning.records.history import History
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.remarks import FAILED, IN_WORDS, labels_of
from mbotune.tuning.storage.shown_trials import ESTIMATES_ERROR

Request = dict[str, Any]  # WSGI's

_OF_A_STUDY = re.compile(r"(?P<root>/api/studies|/csv|/mbotune/studies)/(?P<address>[0-9]{1,9})(?P<rest>/.*)?")
_NUMBERED = re.compile(r"/(?P<kind>trials|runs)/(?P<number>[0-9]{1,12})")
_TRIAL_NOTE = re.compile(r"/(?P<trial>[0-9]{1,12})/note")
_TRIES = 3  # of a request whose study is replaced while it is answered


class Commands(NamedTuple):
    """What the dashboard may do with stored studies. Each raises InputError or RunError if it cannot."""

    tidy: Callable[[], None]  # after Optuna has deleted or renamed a study that is not ours
    rename: Callable[[str, str], object]
    delete: Callable[[str], None]
    read: Callable[[str], History]
    describe_run: Callable[[History, int], str]
    verdict_html: Callable[[History], str]


class _Response(NamedTuple):
    status: str
    headers: list[tuple[str, str]]
    body: bytes

    @property
    def is_ok(self) -> bool:
        return self.status.startswith("2")

    def with_body(self, text: str) -> "_Response":
        kept = [
            (key, value) for key, value in self.headers if key.lower() in ("content-type", "content-security-policy")
        ]
        return _Response(self.status, kept, text.encode(errors="replace"))


def _as_json(data: Any, status: str = "200 OK") -> _Response:
    return _Response(status, [("Content-Type", "application/json")], json.dumps(data).encode())


def _as_text(text: str, kind: str) -> _Response:
    return _Response("200 OK", [("Content-Type", f"{kind}; charset=utf-8")], text.encode(errors="replace"))


class Application:
    """Answers the dashboard's requests from a backend."""

    def __init__(self, backend: Backend, commands: Commands) -> None:
        self._backend, self._commands = backend, commands
        self._stock_app = lru_cache(1)(wsgi)  # made again when the journal is read anew
        self._script: _Response | None = None
        self._trial_labels: dict[int, str] = {}  # by the ids that pages were given, which change with their study's

    def __call__(self, request: Request, start_response: Callable[..., Any]) -> Iterable[bytes]:
        request["body"] = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        try:
            response = self._answer(request)
        except (InputError, RunError) as error:
            response = _as_json({"reason": str(error)}, "400 Bad Request")
        if response.status.startswith("204"):  # the page reads every answer as JSON
            response = _as_json({})
        start_response(response.status, response.headers)
        return [response.body]

    def _answer(self, request: Request) -> _Response:
        path = request["PATH_INFO"].rstrip("/")
        if found := _OF_A_STUDY.fullmatch(path):
            return self._of_study(request, found["root"], int(found["address"]), found["rest"] or "")
        if path == "/mbotune/status_bar.js":
            return _as_text(Path(__file__).with_name("status_bar.js").read_text(), "text/javascript")
        if path == "/static/bundle.js":
            if self._script is None:
                script = self._whole_file(request).body.decode()
                self._script = _as_text(page_patches.patched_script(script), "text/javascript")
            return self._script
        if path.startswith("/dashboard"):
            page = self._whole_file(request)
            return page.with_body(page_patches.with_status_bar(page.body.decode()))
        if (request["REQUEST_METHOD"], path) == ("GET", "/api/studies"):
            return _as_json({"study_summaries": self._summaries(request)})
        return self._stock(request)

    def _stock(self, request: Request, study: int | None = None) -> _Response:
        """Returns the answer of optuna-dashboard itself."""
        head: list[Any] = []
        request = request | {"wsgi.input": io.BytesIO(request["body"]), "CONTENT_LENGTH": str(len(request["body"]))}
        with contextlib.nullcontext() if request["REQUEST_METHOD"] == "GET" else self._backend.writing():
            app = self._stock_app(self._backend.storage([] if study is None else [study]))
            parts = app(request, lambda status, headers, *_: head.extend((status, headers)))
            body = b"".join(parts)
        getattr(parts, "close", lambda: None)()
        return _Response(head[0], head[1], body)

    def _whole_file(self, request: Request) -> _Response:
        """Without the browser's headers, the file comes neither packed nor as unchanged."""
        plain = {key: value for key, value in request.items() if not key.startswith("HTTP_")}
        return self._stock(plain | {"HTTP_ACCEPT_ENCODING": "identity"})

    def _summaries(self, request: Request) -> list[dict[str, Any]]:
        listed = self._stock(request | {"REQUEST_METHOD": "GET", "PATH_INFO": "/api/studies", "body": b""})
        summaries: list[dict[str, Any]] = json.loads(listed.body)["study_summaries"]
        first_ids = addresses(self._backend)
        for summary in summaries:
            summary["study_id"] = first_ids.get(summary["study_name"], summary["study_id"])
            summary["user_attrs"] = self._attributes(summary["study_name"], summary["user_attrs"])
        return sorted(summaries, key=lambda summary: summary["study_id"])

    def _attributes(self, name: str, listed: list[dict[str, str]]) -> list[dict[str, str]]:
        attributes = present_attributes(self._backend, name, {each["key"]: each["value"] for each in listed})
        return [{"key": key, "value": value} for key, value in attributes.items()]

    def _of_study(self, request: Request, root: str, address: int, rest: str) -> _Response:
        response = _as_json({"reason": f"study_id={address} is not found"}, "404 Not Found")
        for _ in range(_TRIES):
            study = present_id(self._backend, address)
            request["PATH_INFO"] = f"{root}/{study}{rest}"
            with contextlib.suppress(KeyError):
                name = self._backend.storage().get_study_name_from_id(study)
                if root == "/mbotune/studies":
                    return self._own_page(request, address, name, rest)
                response = (
                    self._of_api(request, address, study, name, rest) if root != "/csv" else self._stock(request, study)
                )
            if response.is_ok or present_id(self._backend, address) == study:
                break
        return response

    def _shown(self, name: str, with_trials: bool = False) -> snapshots.Snapshot:
        if (shown := snapshots.read(self._backend, name, with_trials)) is None:
            raise KeyError(name)
        return shown

    def _of_api(self, request: Request, address: int, study: int, name: str, rest: str) -> _Response:
        method, shown = request["REQUEST_METHOD"], self._shown(name)
        if rest == "/param_importances" and shown.is_whole:
            # The stock panel misses what was settled early, sees only a running study's losers, and needs no evidence.
            shares = shown.user_attrs.get(optuna_encoding.IMPORTANCES, {})
            bars = [{"name": each, "importance": share, "distribution": ""} for each, share in shares.items()]
            return _as_json({"param_importances": [bars, *([] for _ in shown.directions[1:])]})
        if (method, rest) == ("POST", "/rename"):
            new_name = checked_name(_fields(request).get("study_name"))
            if optuna_encoding.holds_study(shown) or optuna_encoding.parent_of(name, shown):
                self._commands.rename(name, new_name)
                renamed = next(each for each in self._summaries(request) if each["study_name"] == new_name)
                return _as_json(renamed, "201 Created")
        if (method, rest) == ("DELETE", "") and optuna_encoding.holds_study(shown) and not shown.is_spare:
            self._commands.delete(name)
            return _as_json({})
        if found := _TRIAL_NOTE.fullmatch(rest):
            trial = self._present_trial_id(study, name, int(found["trial"]))
            request = request | {"PATH_INFO": f"/api/studies/{study}/{trial}/note"}
        response = self._stock(request, study)
        if response.is_ok and (method == "DELETE" or rest == "/rename"):
            self._commands.tidy()
        if response.is_ok and (method, rest) == ("GET", ""):
            return _as_json(self._corrected(json.loads(response.body), address, self._shown(name, with_trials=True)))
        return response

    def _present_trial_id(self, study: int, name: str, given_id: int) -> int:
        """Returns the id that a page's trial has now, as its study may have been written anew since."""
        if (label := self._trial_labels.get(given_id)) is None:
            return given_id
        for trial in self._shown(name, with_trials=True).trials:
            if label in labels_of(trial):
                return self._backend.storage([study]).get_trial_id_from_study_id_trial_number(study, trial.number)
        raise InputError(f"{label} is not shown while the study grows; save its note when the study has ended")

    def _corrected(self, detail: dict[str, Any], address: int, shown: snapshots.Snapshot) -> dict[str, Any]:
        """Returns a study's detail under its address, with its leader as the best trial while it has no verdict."""
        detail["user_attrs"] = self._attributes(detail["name"], detail["user_attrs"])
        for trial in (*detail["trials"], *detail["best_trials"]):
            trial["study_id"] = address
            if trial["number"] < len(shown.trials) and (labels := labels_of(shown.trials[trial["number"]])):
                self._trial_labels[trial["trial_id"]] = labels[0]
        if _is_unfinished(shown):
            estimates = {number: values for number, *values in shown.system_attrs.get(optuna_encoding.LEADERS, ())}
            detail["best_trials"] = [
                _as_leader(trial, estimates[trial["number"]])
                for trial in detail["trials"]
                if trial["number"] in estimates
            ]
        return detail

    def _own_page(self, request: Request, address: int, name: str, rest: str) -> _Response:
        shown = self._shown(name, with_trials=rest.startswith("/trials"))
        parent = optuna_encoding.parent_of(name, shown) or name
        if rest == "/status":
            attributes = present_attributes(self._backend, parent, self._shown(parent).user_attrs)
            status = status_line(attributes) if name == parent else group_status_line(attributes, shown.user_attrs)
            return _as_json({"status": status})
        if rest == "/trials":
            return _listed(request, address, trial_pages.trials_listing(name, shown))
        if rest == "/verdict":
            history = self._commands.read(parent)
            page = trial_pages.verdict_page(address, parent, self._commands.verdict_html(history), growth_note(history))
            return _as_text(page, "text/html")
        if not (found := _NUMBERED.fullmatch(rest)):
            return _as_json({"reason": "there is no such page"}, "404 Not Found")
        history, number = self._commands.read(parent), int(found["number"])
        if found["kind"] == "runs":
            description = self._commands.describe_run(history, number)
            return _as_text(trial_pages.run_page(address, parent, number, description), "text/html")
        group = next(
            (each for each in history.header.groups if optuna_encoding.optuna_name(parent, each) == name), None
        )
        return _listed(request, address, trial_pages.runs_listing(history, group, shown, number))


def _listed(request: Request, address: int, listing: trial_pages.Listing) -> _Response:
    query = Query.parse(request.get("QUERY_STRING", ""))
    if not query.csv:
        return _as_text(listing.as_html(address, query), "text/html")
    response = _as_text(listing.as_csv(query), "text/csv")
    response.headers.append(("Content-Disposition", f'attachment; filename="{listing.thing}.csv"'))
    return response


def _as_leader(trial: dict[str, Any], estimates: list[float]) -> dict[str, Any]:
    """Returns a trial of a study's detail with the search's latest estimates."""
    attributes = {each["key"]: each["value"] for each in trial["user_attrs"]}
    basis = Basis.ESTIMATED
    if attributes.get(FAILED, "0") != "0":
        basis |= Basis.PENALISED
    figure = Figure(estimates[0], basis=basis, resolution=ESTIMATES_ERROR * abs(estimates[0]))
    attributes |= {"standing": "the leader, not yet validated", IN_WORDS: str(figure)}
    listed = [{"key": key, "value": value} for key, value in attributes.items()]
    return trial | {"values": estimates, "user_attrs": listed}


def _is_unfinished(shown: snapshots.Snapshot) -> bool:
    """Returns whether it is a study of ours without a verdict."""
    return shown.is_whole and shown.user_attrs.get(optuna_encoding.PHASE) != optuna_encoding.FINISHED


def _fields(request: Request) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if isinstance(fields := json.loads(request["body"]), dict):
            return fields
    raise InputError("the request's body must be a JSON object")
