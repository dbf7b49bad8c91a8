"""Max-cut: put the characters of Les Miserables in two rooms, parting as many shared scenes as possible."""

import networkx as nx
from networkx.algorithms.approximation import one_exchange

import dsmodel as ds


def main():
    graph = nx.les_miserables_graph()
    side = ds.Variable(len(graph), domain=ds.Binary, name="side")
    result = ds.Maximize(ds.cut(graph, side)).solve()

    weights = {
        "random sides, on average": graph.size("weight") / 2,
        "networkx one_exchange": one_exchange(graph, weight="weight", seed=0)[0],
        "dsmodel": result.value,
    }
    print(f"Weight of the cut, of {graph.size('weight'):.0f} in all")
    for name, weight in weights.items():
        print(f"{name:26}{weight:5.0f}")
    print(f"The status is {result.status}: no cut weighs more than {result.bound:.0f}.")
    return result.status, weights


if __name__ == "__main__":
    main()
