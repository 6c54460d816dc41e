"""URLs without the secrets that they may carry, for messages and for the ledger."""

import re

# Azure's container@account is an address. A colon and digits before the first slash are a port.
_USER = re.compile(r"(?<!abfs)(?<!abfss)(?<!az)://(?:[^\s/@:]*:(?!\d+/)[^\s@]*@|[^\s/@]*@)")
_QUERY = re.compile(r"\?[\w.%-]+=[^\s'\"]*")


def without_secrets(text: str) -> str:
    """`text`, less the user, password and query of any URL in it. A glob's `?` stays."""
    return _QUERY.sub("", _USER.sub("://", text)) if "://" in text else text
