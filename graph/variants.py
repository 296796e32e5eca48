"""A list for a key that takes one number: the block of each channel."""

from dataclasses import replace

from sigloom.graph.declaration import Block, Mixer
from sigloom.graph.errors import SigloomError, listed, located
from sigloom.graph.model import Settings
from sigloom.graph.quantities import ListItem, Scope, looked_up
from sigloom.graph.terminals import MOST_CHANNELS


def variants_of(
    kind: type[Block], settings: Settings, scope: Scope
) -> tuple[tuple[Block, Settings], ...]:
    """Each with what it was read from. There are none if no key holds such a list."""
    lists = {
        name: raw
        if isinstance(raw, list)
        else [ListItem(str(raw), k, len(found)) for k in range(len(found))]
        for name, raw in settings.values.items()
        if isinstance(found := looked_up(raw, scope), list)
        and name in kind.declared_keys()
        and kind.takes_one_number(name, settings, scope)
    }
    if not lists:
        return ()
    lengths = {len(items) for items in lists.values()}
    with located(settings.origins.get(next(iter(lists)))):
        if len(lengths) > 1 or not 0 < min(lengths) <= MOST_CHANNELS:
            counts = ", ".join(f"'{name}' has {len(items):,}" for name, items in lists.items())
            raise SigloomError(
                f"a list holds one value for each channel, but {counts}; "
                f"give each list the same number, from 1 to {MOST_CHANNELS:,}"
            )
        variants = []
        for items in zip(*lists.values(), strict=True):
            own = replace(
                settings, values={**settings.values, **dict(zip(lists, items, strict=True))}
            )
            variants.append((kind.from_settings(own, scope), own))
        shapes = {(b.timing(), b.input_ports(), b.output_ports()) for b, _ in variants}
        if len(shapes) > 1 or any(isinstance(b, Mixer) and b.mixes() for b, _ in variants):
            raise SigloomError(
                f"{listed(lists)} cannot differ between channels, which share one rate and one set "
                "of ports; give a single number, or 'split' the wire"
            )
    return tuple(variants)
