"""The kinds of [[source]] that a centre file may name."""

from collections.abc import Iterable, Iterator
from typing import Annotated, get_args

from psdk.model.document import Table, by_kind

from .. import plugins
from .file_source import FileSource
from .iec104_source import Iec104Source
from .modbus_source import ModbusSource
from .plugin_source import PluginSource
from .push_source import PushSource
from .source import SourceTable

BuiltIn = ModbusSource | Iec104Source | PushSource | FileSource


def _plugin_kinds() -> dict[str, type[Table]]:
    return {plugin.entry.name: PluginSource for plugin in plugins.installed("source")}


Source = Annotated[PluginSource | BuiltIn, by_kind(*get_args(BuiltIn), others=_plugin_kinds)]


def clashes(sources: Iterable[SourceTable]) -> Iterator[str]:
    """A warning for each plug-in that has the kind of one of these built-in sources."""
    kinds = {source.kind for source in sources if not isinstance(source, PluginSource)}
    for plugin in plugins.installed("source") if kinds else ():
        if plugin.entry.name in kinds:
            yield f"A built-in source has the same kind as {plugin}, which is not used"
