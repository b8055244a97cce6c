/** Connected components (islands), articulation points and bridges, by Hopcroft and Tarjan. */
import type { Adjacency } from './graph.ts';

export interface WeakPoints {
  /** The nodes of each island, the largest island first. */
  islands: number[][];
  /** `cutsOff` counts the nodes that would be parted from the largest piece that is left. */
  cutNodes: { node: number; cutsOff: number }[];
  bridges: { ends: [number, number]; cutsOff: number }[];
}

const NONE = -1;

/** A depth-first forest. It is walked without recursion, since it may be as deep as it is large. */
class Forest {
  readonly parent: Int32Array;
  /** Each node's discovery number within its tree. */
  readonly discovery: Int32Array;
  /** The least discovery number that a node's subtree links to, the link to its parent aside. */
  readonly lowpoint: Int32Array;
  readonly subtreeSize: Int32Array;
  private readonly linksTried: Int32Array;

  constructor(private readonly adjacency: Adjacency) {
    this.parent = new Int32Array(adjacency.length).fill(NONE);
    this.discovery = new Int32Array(adjacency.length).fill(NONE);
    this.lowpoint = new Int32Array(adjacency.length);
    this.subtreeSize = new Int32Array(adjacency.length).fill(1);
    this.linksTried = new Int32Array(adjacency.length);
  }

  /** Returns the nodes of the new tree. */
  grow(root: number): number[] {
    const { adjacency, parent, discovery, lowpoint, subtreeSize, linksTried } = this;
    const tree = [root];
    discovery[root] = 0;
    let node = root;
    while (node !== NONE) {
      const next = adjacency[node].at(linksTried[node]++);
      if (next === undefined) {
        const child = node;
        node = parent[child];
        if (node === NONE) break;
        lowpoint[node] = Math.min(lowpoint[node], lowpoint[child]);
        subtreeSize[node] += subtreeSize[child];
      } else if (discovery[next] === NONE) {
        parent[next] = node;
        discovery[next] = lowpoint[next] = tree.length;
        tree.push(next);
        node = next;
      } else if (next !== parent[node]) {
        lowpoint[node] = Math.min(lowpoint[node], discovery[next]);
      }
    }
    return tree;
  }
}

/** The graph must be simple. The worst points come first. */
export function weakPointsOf(adjacency: Adjacency): WeakPoints {
  const forest = new Forest(adjacency);
  const { parent, discovery, lowpoint, subtreeSize } = forest;
  const found: WeakPoints = { islands: [], cutNodes: [], bridges: [] };

  for (const root of adjacency.keys()) {
    if (discovery[root] !== NONE) continue;
    const island = forest.grow(root);
    found.islands.push(island);

    for (const node of island) {
      // These subtrees have no path that avoids the node.
      const hanging = adjacency[node].filter(
        (child) => parent[child] === node && lowpoint[child] >= discovery[node],
      );
      const pieces = hanging.map((child) => subtreeSize[child]);
      const cutsOff = outsideLargest(pieces, island.length - 1);
      if (cutsOff > 0) found.cutNodes.push({ node, cutsOff });

      for (const child of hanging.filter((child) => lowpoint[child] > discovery[node])) {
        const cutsOff = outsideLargest([subtreeSize[child]], island.length);
        found.bridges.push({ ends: [node, child], cutsOff });
      }
    }
  }

  found.islands.sort((a, b) => b.length - a.length);
  found.cutNodes.sort((a, b) => b.cutsOff - a.cutsOff);
  found.bridges.sort((a, b) => b.cutsOff - a.cutsOff);
  return found;
}

/** Of `total` nodes, `pieces` break off and the rest stay together. */
function outsideLargest(pieces: readonly number[], total: number): number {
  const rest = pieces.reduce((left, piece) => left - piece, total);
  return total - pieces.reduce((largest, piece) => Math.max(largest, piece), rest);
}
