"""A summary that a background task keeps fresh. A format adds only a parser and a verdict."""

from __future__ import annotations

import asyncio
import logging
import math
from abc import abstractmethod
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from pydantic import Field, ValidationInfo, field_validator

from seqaccess import ResourceError, SeqaccessError
from seqaccess.plugin import Duration, Summary, config_folder
from seqaccess_plugins._network import split_url
from seqaccess_plugins.adapters.http.options import HTTP_SCHEMES, HttpOptions
from seqaccess_plugins.summaries._sources import FileSource, Source, UrlSource

MAX_SUMMARY_BYTES = 64 * 2**20

_START_SECONDS = 0.5  # a slower first load goes on in the background
_LOAD_SECONDS = 30.0
_FIRST_RETRY_SECONDS = 1.0
_REFRESHES_KEPT = 10  # how long the last good edition outlives its source

logger = logging.getLogger("seqaccess")


class _Edition(Protocol):
    @property
    def false_positive_rate(self) -> float: ...


Edition = TypeVar("Edition", bound=_Edition)


class RefreshOptions(HttpOptions):
    source: str = Field(min_length=1, repr=False, description="A file, or an http(s) URL")
    refresh: Duration = Field(10.0, description="How often to look for a new edition")

    @field_validator("source", mode="before")
    @classmethod
    def _locate(cls, source: object, info: ValidationInfo) -> object:
        if isinstance(source, str) and "://" in source:
            return split_url(source.strip(), HTTP_SCHEMES).geturl()
        if source and isinstance(source, str | Path):
            return str((config_folder(info) / Path(source).expanduser()).absolute())
        return source


class RefreshingSummary(Summary, Generic[Edition]):
    options: RefreshOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        where = self.options.source
        self._source: Source = (
            UrlSource(where, self.options, MAX_SUMMARY_BYTES)
            if "://" in where
            else FileSource(where, MAX_SUMMARY_BYTES)
        )
        self._edition: Edition | None = None
        self._mark: object = None
        self._paused_until = -math.inf  # as the source asked
        self._task: asyncio.Task[None] | None = None
        self.problem = "not loaded yet"

    @abstractmethod
    def _parse(self, data: bytes) -> Edition:
        """Raises InputError for bad data. Runs in a thread."""

    def _staleness(self, edition: Edition) -> str | None:
        """Why the edition is too old to use, if it is."""
        return None

    async def start(self) -> None:
        if self._task is None:
            tried = asyncio.get_running_loop().create_future()
            self._task = asyncio.create_task(self._keep_fresh(tried), name="seqaccess summary")
            await asyncio.wait([tried], timeout=_START_SECONDS)

    async def close(self) -> None:
        task, self._task = self._task, None
        try:
            if task is not None:
                task.cancel()
                await asyncio.wait([task])
        finally:
            await self._source.close()

    async def _keep_fresh(self, tried: asyncio.Future[None]) -> None:
        loop, refresh = asyncio.get_running_loop(), self.options.refresh
        confirmed, retry, warned = loop.time(), _FIRST_RETRY_SECONDS, False
        cause = None
        while True:
            if loop.time() >= self._paused_until:
                cause = await self._load()
            if self._edition is not None and (stale := self._staleness(self._edition)):
                self._edition, self._mark, cause = None, None, cause or stale
            if cause:
                if loop.time() - confirmed > _REFRESHES_KEPT * refresh:
                    self._edition = self._mark = None
                effect = "no hints" if self._edition is None else "the last good one is in use"
                self.problem = f"{self._source.name}: {cause} ({effect})"
                if not warned:
                    logger.warning("summary %s", self.problem)
                pause = min(retry, refresh)
                retry, warned = 2 * pause, True
            else:
                self.problem = None
                confirmed, pause, retry, warned = loop.time(), refresh, _FIRST_RETRY_SECONDS, False
            if not tried.done():
                tried.set_result(None)
            await asyncio.sleep(pause)

    async def _load(self) -> str | None:
        """Take the source's edition if it is new and good. Returns what went wrong, if anything."""
        try:
            async with asyncio.timeout(_LOAD_SECONDS):
                news = await self._source.read(self._mark)
            if news is not None:
                self._edition = await asyncio.to_thread(self._parse, news[0])
                self._mark = news[1]
                self.false_positive_rate = self._edition.false_positive_rate
        except TimeoutError:
            return f"no answer in {_LOAD_SECONDS:g} s"
        except SeqaccessError as error:
            if isinstance(error, ResourceError) and error.retry_after:
                self._paused_until = asyncio.get_running_loop().time() + error.retry_after
            return str(error)
        except Exception as error:  # nothing may end the refreshing; its text may not be safe
            return type(error).__name__
        return None
