"""Community detection: assign each member of Zachary's karate club to a group, to maximise modularity."""

import matplotlib.pyplot as plt
import networkx as nx

import dsmodel as ds

MOST_GROUPS = 4


def main():
    graph = nx.karate_club_graph()
    gain = nx.modularity_matrix(graph) / (2 * graph.number_of_edges())

    group = ds.Variable(len(graph), domain=range(MOST_GROUPS), name="group")
    together = 1 - ds.nonzero(group[:, None] - group[None, :])
    labels = ds.Maximize(ds.sum(gain * together)).solve()[group]

    partitions = {
        "greedy merging": nx.community.greedy_modularity_communities(graph),
        "Louvain": nx.community.louvain_communities(graph, weight=None, seed=0),
        "dsmodel": list(nx.utils.groups(dict(zip(graph, labels))).values()),
    }
    scores, places = {}, nx.spring_layout(graph, seed=1)
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    for axis, (name, parts) in zip(axes, partitions.items()):
        scores[name] = nx.community.modularity(graph, parts, weight=None)
        print(f"{name:16} modularity {scores[name]:.4f} with {len(parts)} groups")
        colour = {node: f"C{place}" for place, part in enumerate(sorted(parts, key=min)) for node in part}
        nx.draw(graph, places, axis, node_color=[colour[n] for n in graph], node_size=120, edge_color="0.7")
        axis.set_title(f"{name}: modularity {scores[name]:.4f}")
    figure.savefig("communities.png")
    print("Drew communities.png")
    return scores


if __name__ == "__main__":
    main()
