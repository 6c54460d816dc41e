"""An Iceberg table as its catalog names it: iceberg://CATALOG?uri=…, with more properties in the query."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from dpstats.errors import DataError, OptionError
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.addresses import file_of, path_of_names, server_address, table_names
from dpstats_pipeline._sources.lakes.iceberg import IcebergSource, folder_of, io_settings, with_region
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Source
from dpstats_pipeline._sources.sql.transaction import cannot_connect
from dpstats_pipeline._urls import canonical, without_secrets

_LEVELS = 8
_PUBLIC = "type", "warehouse"  # Any other property may be a secret.
_STORAGE = "s3.", "adls.", "gcs.", "hdfs.", "oss.", "hf.", "client.", "pyarrow.", "py-io-impl"


class CatalogTable(IcebergSource):
    def __init__(self, url: str, options: ReadOptions) -> None:
        require("iceberg", "An Iceberg table", "pyiceberg")
        from pyiceberg import exceptions
        from pyiceberg.catalog import load_catalog
        from pyiceberg.utils.config import Config

        Source.__init__(self, options.table or "", options)
        (name, properties), names = _parsed(url), tuple(table_names(options.table, _LEVELS))
        settings = with_region(
            {"init_catalog_tables": "false", **io_settings(options.storage_options), **properties}
        )
        if not names[1:]:
            raise OptionError(f"Name the table with its namespace, as in NAMESPACE.{self}.")
        if (uri := properties.get("uri", "")).startswith("sqlite") and not os.path.isfile(file_of(uri)):
            raise DataError(f"There is no Iceberg catalog at {file_of(uri)}. Check the path.")
        secrets = [*_secrets(settings), *_secrets(Config().get_catalog_config(name) or {})]
        try:
            with load_catalog(name, **settings) as catalog:
                table = catalog.load_table(names)
        except (
            exceptions.NoSuchTableError,
            exceptions.NoSuchNamespaceError,
            exceptions.NoSuchIdentifierError,
        ):
            raise DataError(
                f"The Iceberg catalog {name!r} has no table {self}. Name it as NAMESPACE.TABLE. A SQL "
                "catalog also needs the name under which its tables were made."
            ) from None
        except (exceptions.ForbiddenError, exceptions.UnauthorizedError, exceptions.OAuthError):
            raise DataError(
                f"The Iceberg catalog denies you the table {self}. Check the credentials."
            ) from None
        except (exceptions.NotInstalledError, ValueError) as error:
            raise OptionError(str(cannot_connect("the Iceberg catalog", error, secrets))) from None
        except Exception as error:  # Each kind of catalog has errors of its own.
            raise cannot_connect("the Iceberg catalog", error, secrets) from None
        self._io, self.aliases = _for_workers(table.io), (folder_of(table.metadata),)
        self._take(table.metadata)

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        name, properties = _parsed(url)
        uri = properties.get("uri", "")
        if "://" in uri:
            uri = (
                canonical(file_of(uri))
                if uri.startswith("sqlite")
                else server_address(uri).partition("://")[2]
            )
        else:
            uri = uri.rpartition("@")[2].partition("?")[0]
        names = [without_secrets(properties.get("warehouse", "")), *table_names(table, _LEVELS)]
        return f"iceberg://{quote(uri or name, safe='')}{path_of_names(names)}"


def _secrets(properties: Mapping[str, Any]) -> Iterator[str]:
    for key, value in properties.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif "://" in (text := str(value)):
            with suppress(ValueError):
                parts = urlsplit(text)
                yield from (parts.password or "", unquote(parts.password or ""), parts.query)
        elif key not in _PUBLIC and len(text) >= 6:
            yield text


def _for_workers(io: Any) -> Any:
    """They get the store's settings. They need the catalog's only where it signs each of their requests."""
    if "s3.signer" in io.properties:
        return io
    return type(io)({key: value for key, value in io.properties.items() if key.startswith(_STORAGE)})


def _parsed(url: str) -> tuple[str, dict[str, str]]:
    parts = urlsplit(url)
    if "@" in parts.netloc + parts.path or ":" in parts.netloc:
        raise OptionError("Write the catalog as iceberg://NAME?uri=…, with any credentials in the query.")
    properties = dict(parse_qsl(parts.query))
    return properties.pop("name", None) or parts.netloc or "default", properties
