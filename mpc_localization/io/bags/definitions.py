"""The message types of other drivers. SQLite bags up to Humble do not hold their definitions."""

import os
import re
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.io.bags.library import typestore
from mpc_localization.io.messages.range_fields import known_fields

_LONGEST_DEFINITION = 100_000
_HEAD = "uint8 role,uint8 id,uint32[3] unused,"
_NODE = "uint8 role,uint8 id,float32 dis,"
_LINK = "int16 anchor_id,int16 tag_id,int32 range,"
# Where the fields that we read lie in the types that we know.
_LAYOUTS = {
    "LinktrackTagframe0": _HEAD + "float32[9] before,float32[8] dis_arr,float32[13] after",
    "LinktrackAnchorframe0": _HEAD + "LinktrackTag[] nodes",
    "LinktrackNodeframe2": _HEAD + "float32[22] before,LinktrackNode2[] nodes",
    "LinktrackNodeframe3": _HEAD + "LinktrackNode2[] nodes",
    "LinktrackNodeframe4": _HEAD + "LinktrackNode4Tag[] tags",
    "LinktrackNodeframe5": _HEAD.replace("8 id", "32 id") + "LinktrackNode5[] nodes",
    "LinktrackAoaNodeframe0": _HEAD + "LinktrackAoaNode0[] nodes",
    "LinktrackTag": "uint8 role,uint8 id,float32[3] before,float32[8] dis_arr",
    "LinktrackNode2": _NODE + "float32[2] after",
    "LinktrackNode5": _NODE.replace("8 id", "32 id") + "float32[2] after",
    "LinktrackAoaNode0": _NODE + "float32[3] after",
    "LinktrackNode4Tag": "uint8 id,float32 before,LinktrackNode4Anchor[] anchors",
    "LinktrackNode4Anchor": "uint8 id,float32 dis",
    "Anchor": "string id,float64[3] before,float64 distance_from_tag",
    "DeviceRange": "uint32 before,uint32 distance,int16 after",
    "Ranging": _LINK + "int32 seq,float64[2] after",
    "GenericRanging": _LINK + "int32 seq,float64 after",
}


def store_for(type_name: str, definition: str) -> Any:
    """A store of types that has this one: by the bag's definition, or else the package's own."""
    from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg
    from rosbags.typesys import get_typestore as new_store

    if type_name in typestore().types:
        return typestore()
    if len(definition) > _LONGEST_DEFINITION:
        raise InputError(f"the definition of {type_name} is too long")
    store, wanted, found = new_store(Stores.EMPTY), [type_name], dict[str, Any]()
    try:
        for part in re.split(r"=+\nIDL: .*\n", definition)[1:]:
            found |= get_types_from_idl(part)
        if definition and not found:
            found = get_types_from_msg(definition, type_name)
        types = {}
        while wanted:
            if (name := wanted.pop()) not in types:
                fields = found.get(name) or typestore().fielddefs.get(name)
                types[name] = fields or get_types_from_msg(_text(name, type_name), name)[name]
                wanted += re.findall(r"\w+/msg/\w+", str(types[name][1]))
        store.register({name: each for name, each in types.items() if name not in store.types})
    except TypesysError as error:
        raise InputError(f"the definition of {type_name} is damaged ({str(error)[:200]})") from None
    return store


def _text(name: str, within: str) -> str:
    if re.fullmatch(r"\w+/msg/\w+", name):
        for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep):
            if (file := Path(prefix, "share", f"{name}.msg")).is_file():
                return file.read_text(errors="replace")
    if known_fields(within) and (layout := _LAYOUTS.get(name.rpartition("/")[2])):
        return layout.replace(",", "\n")
    raise InputError(f"the bag does not define {within}; source a workspace that has its package")
