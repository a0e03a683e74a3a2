"""The rows above a table's figures: headings in tiers, metadata, and titles that stray over it."""

from trueup.inputs.grid import Cells, filled, is_blank, text_of


def labels_over(head: Cells, stubs: Cells) -> dict[int, Cells]:
    """Return each column's label in each row that is no title. `stubs` stand over the periods.

    The tiers are the fewest last rows that tell the columns apart. A heading in them runs on until
    the next one beside it or above it.
    """
    rows = [at for at, it in enumerate(head) if not all(map(is_blank, it))]
    headings = [at for at in rows if not _is_caption(head[at], stubs[at]) or at == rows[-1]]
    found: dict[int, Cells] = {}
    for count in range(1, len(headings) + 1):
        found = _in_tiers(head, headings[-count:])
        names = {tuple(map(text_of, it)) for it in zip(*found.values(), strict=True)}
        if len(names) == head.shape[1] and all(map(any, names)):
            break
    above = [at for at in rows if at not in found and not is_blank(head[at, 0])]
    cells = {at: sum(not is_blank(it) for it in head[at]) for at in above}
    # Higher tiers that were not needed still end the headings beneath them.
    higher = [at for at in above if at in headings and 1 < cells[at] < head.shape[1]]
    metadata = {at: filled(head[at]) for at in above if cells[at] in (1, head.shape[1])}
    return dict(sorted((metadata | _in_tiers(head, [*higher, *found])).items()))


def _in_tiers(head: Cells, rows: list[int]) -> dict[int, Cells]:
    """A row with a heading of its own for every column, such as a code, ends no other's."""
    spanning = [at for at in rows if len({*map(text_of, head[at]), ""}) <= head.shape[1]]
    return {
        at: head[at]
        if at == len(head) - 1
        else filled(head[at], head[[it for it in spanning if it < at]])
        for at in rows
    }


def _is_caption(record: Cells, stub: object) -> bool:
    """Say whether a row is like `Date of publication:` and what follows."""
    return text_of(stub).endswith(":") and any(map(is_blank, record))
