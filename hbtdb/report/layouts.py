"""Where each element of a circuit is drawn. Coordinates are in grid units, with y downwards."""

from dataclasses import dataclass, field
from itertools import pairwise

from hbtdb.models.circuit import GROUND, Circuit
from hbtdb.models.definition import builtin, builtin_names

Spot = tuple[float, float]


@dataclass
class Layout:
    places: dict[str, tuple[Spot, Spot]] = field(default_factory=dict)
    """From the element's first node to its second."""
    wires: list[list[Spot]] = field(default_factory=list)
    grounds: list[Spot] = field(default_factory=list)
    terminals: dict[str, Spot] = field(default_factory=dict)
    node_labels: dict[str, Spot] = field(default_factory=dict)

    def chain(self, names: list[str], start: Spot, step: Spot) -> Spot:
        """Elements end to end; returns where they stop."""
        for name in names:
            end = (start[0] + step[0], start[1] + step[1])
            self.places[name], start = (start, end), end
        return start

    def shunt(self, names: list[str], x: float, bottom: float) -> None:
        self.chain(names, (x, 0), (0, bottom / len(names)))

    def bridge(self, name: str, left: float, right: float, y: float) -> None:
        self.places[name] = ((left, y), (right, y))
        self.wires += [[(left, 0), (left, y)], [(right, 0), (right, y)]]


def _hbt(circuit: Circuit) -> Layout:
    layout, names, rail = Layout(), set(circuit.names), 3.2
    x = 0.0
    feet: list[float] = []
    marks: dict[str, float] = {}

    def have(*wanted: str) -> list[str]:
        return [name for name in wanted if name in names]

    def wire(length: float, mark: str = "") -> None:
        nonlocal x
        layout.wires.append([(x, 0), (x + length, 0)])
        x += length
        marks[mark] = x

    def series(*wanted: str, parallel: str = "") -> None:
        nonlocal x
        left, (x, _) = x, layout.chain(have(*wanted), (x, 0), (1.8, 0))
        if parallel in names:
            layout.bridge(parallel, left, x, -1.4)

    def down(*wanted: str, grounded: bool = False) -> None:
        if found := have(*wanted):
            wire(0.35)
            layout.shunt(found, x, rail)
            (layout.grounds.append((x, rail)) if grounded else feet.append(x))
            wire(1.15)

    series("len_b")
    marks["B"] = x
    down("Cpbe", grounded=True)
    series("Lb", "Rbx")
    marks["b1"] = x
    down("Rbex")
    down("Cbex")
    wire(0.1 if have("Cbex") else 0.5)
    series("Rbi", parallel="Cbi")
    layout.node_labels["b2"] = (x + 1, -0.2)
    down("Rbe", "Rbei")
    down("Cbe", "Cbei", "Rnqs")
    series("Cbci", parallel="Rbci")
    wire(0.3)
    for group in (("gm0",), ("Ro",), ("Co",), ("Rth", "Lth")):
        down(*group)
    series("Rci")
    for name, y in (("Cbcx", -2.7), ("Rbcx", -4.0)):
        if name in names:
            layout.bridge(name, marks["b1"], x, y)
    packaged = "Cpbc" in names
    if packaged:
        down("Csub", "Rsub", grounded=True)
    series("Rc", "Rcx", "Lc")
    if packaged:
        layout.bridge("Cpbc", marks["B"], x, -5.3)
    down(*(("Cpce",) if packaged else ("Csub", "Rsub")), grounded=True)
    series("len_c")
    middle = (feet[0] + feet[-1]) / 2
    layout.wires.append([(feet[0], rail), (feet[-1], rail)])
    layout.node_labels["e"] = (middle - 0.5, rail + 0.5)
    layout.grounds.append(layout.chain(have("Re", "Le"), (middle, rail), (0, 1.45)))
    if "Cre" in names:
        layout.places["Cre"] = ((middle + 1.6, rail), (middle + 1.6, rail + 1.45))
        layout.wires.append([(middle, rail + 1.45), (middle + 1.6, rail + 1.45)])
    layout.terminals = {"B": (0, 0), "C": (x, 0)}
    return layout


def _packaged_hybrid_pi() -> Layout:
    layout = Layout(terminals={"B": (0, 0), "C": (22, 0)}, node_labels={"b": (10, -0.2), "6": (11.5, 3.3)})
    layout.chain(["len1", "LB", "rB1"], (0, 0), (2, 0))
    layout.chain(["RB"], (7, 0), (2, 0))
    layout.chain(["len2"], (20, 0), (2, 0))
    for name, x in (("CB", 6.5), ("RPI", 9.3), ("CPI", 11), ("gm", 14), ("ro", 17), ("Co", 19)):
        layout.shunt([name], x, 2.8)
    layout.bridge("Cpk2", 6.5, 14, -1.4)
    layout.bridge("Cpk1", 2, 17, -2.7)
    layout.wires += [[(6, 0), (7, 0)], [(9, 0), (11, 0)], [(14, 0), (20, 0)], [(6.5, 2.8), (14, 2.8)]]
    layout.grounds = [(17, 2.8), (19, 2.8), layout.chain(["rE", "LE"], (12.3, 2.8), (0, 1.45))]
    return layout


def _virtual(bipolar: bool) -> Layout:
    layout = Layout(terminals=dict(zip("BC" if bipolar else "GD", ((0, 0), (14, 0)), strict=True)))
    layout.shunt(["r_e", "L_e"] if bipolar else ["c_gs", "r_gs"], 2, 3.2)
    layout.wires += [[(0, 0), (3.5, 0)], [(6.5, 0), (14, 0)], [(2, 3.2), (12, 3.2)]]
    layout.grounds = [(6, 3.2)]
    if bipolar:
        layout.places["alpha_e0"] = ((6.5, 0), (3.5, 0))
        layout.bridge("c_cb", 3.5, 6.5, -1.8)
    else:
        layout.places["c_dg"] = ((3.5, 0), (6.5, 0))
        layout.shunt(["gm0"], 7.5, 3.2)
    layout.shunt(["r_ce" if bipolar else "r_ds"], 10, 3.2)
    layout.shunt(["c_ce" if bipolar else "c_ds"], 12, 3.2)
    return layout


def _one_port(circuit: Circuit) -> Layout:
    layout = Layout(terminals={"P": (0, 0)})
    if circuit.family == "series":
        x, _ = layout.chain(circuit.names, (0, 0), (2.5, 0))
        layout.wires, layout.grounds = [[(x, 0), (x, 0.8)]], [(x, 0.8)]
        return layout
    for index, name in enumerate(circuit.names, 1):
        layout.shunt([name], 2 * index, 2.4)
        layout.grounds.append((2 * index, 2.4))
    layout.wires = [[(0, 0), (2 * len(circuit.names), 0)]]
    return layout


def _any_circuit(circuit: Circuit) -> Layout:
    """Each node is a vertical bar, in order from the first port; an element is a rung between two bars."""
    order = [circuit.ports[0]]
    for node in order:
        for element in circuit.elements:
            if node in element.nodes:
                order += [other for other in element.nodes if other not in (GROUND, *order, *circuit.ports)]
    rest = [node for element in circuit.elements for node in element.nodes if node not in (GROUND, *circuit.ports)]
    xs = {node: 1 + 3.0 * i for i, node in enumerate(dict.fromkeys([*order, *rest, *circuit.ports[1:]]))}
    layout, taken = Layout(), list[list[tuple[float, float]]]()
    levels: dict[str, list[float]] = {node: [] for node in xs}
    for element in sorted(
        circuit.elements, key=lambda e: 99 if GROUND in e.nodes else abs(xs[e.nodes[0]] - xs[e.nodes[1]])
    ):
        live = next(node for node in element.nodes if node != GROUND)
        ends = [xs.get(node, xs[live] + 2.3) for node in element.nodes]
        left, right = sorted(ends)
        row = next((i for i, spans in enumerate(taken) if all(right <= a or left >= b for a, b in spans)), len(taken))
        taken += [[]] * (row == len(taken))
        taken[row].append((left, right))
        y, stop = 1.5 * row, min(right, left + 3)
        layout.places[element.name] = ((left, y), (stop, y)) if ends[0] == left else ((stop, y), (left, y))
        layout.wires += [[(stop, y), (right, y)]] * (stop < right)
        layout.grounds += [(right, y)] * (GROUND in element.nodes)
        for node in set(element.nodes) - {GROUND}:
            levels[node].append(y)
    for node, x in xs.items():
        ys = sorted(set(levels[node]))
        layout.wires += [[(x, a), (x, b)] for a, b in pairwise(ys)]
        if node in circuit.ports:
            layout.terminals[node] = (x, ys[0] - 1)
            layout.wires.append([(x, ys[0]), (x, ys[0] - 1)])
        else:
            layout.node_labels[node] = (x, ys[0] - 0.3)
    return layout


def layout_of(circuit: Circuit) -> Layout:
    """A drawn layout for a circuit wired as a built-in one is; a systematic one for any other."""
    for name in builtin_names():
        known = builtin(name)
        if (known.elements, known.ports) == (circuit.elements, circuit.ports):
            if known.family.startswith("hbt"):
                return _hbt(known)
            if known.family == "bjt-packaged":
                return _packaged_hybrid_pi()
            return _one_port(known) if len(known.ports) == 1 else _virtual(known.family == "bjt-virtual")
    return _any_circuit(circuit)
