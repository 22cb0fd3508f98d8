// The paths at which a directory source has seen an article that it queued only once, by message-id.
// Every file that a scan finds is either queued or listed here, so an entry outlives its own path.
//
//   SCOPE i ID-DIGEST ROOT-DIGEST   the format, the root, then each path under it, with NULs between

import type { ArticleFormat } from "../../article/encoding.ts";
import { digest } from "../../base/digest.ts";
import type { Octets } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";

/** Bounds the sources that are listed for one article. */
const MOST_SOURCES = 100;

/** Of one article's paths, this many are listed. A further copy is queued. */
const MOST_PATHS = 200;

export interface IndexEdit {
  get(id: Octets): Octets[];
  /** The path is under the source's own root, unless another is named. */
  add(id: Octets, path: Octets, root?: Octets): void;
  remove(id: Octets, path: Octets): void;
  marks(): MarkChange[];
}

export class PathIndex {
  constructor(
    private readonly marks: Marks,
    private readonly scope: Octets,
    private readonly root: Octets,
    private readonly format: ArticleFormat,
  ) {}

  /** Starts some changes, which see each other and are committed together. */
  edit(): IndexEdit {
    const changed = new Map<Octets, { root: Octets; paths: Octets[] }>();
    const key = (id: Octets, root: Octets): Octets => keyPrefix(this.scope, id) + digest(root);
    const read = (key: Octets): Octets[] =>
      changed.get(key)?.paths ?? this.marks.get(key)?.split("\0").slice(2) ?? [];
    return {
      get: (id) => read(key(id, this.root)),
      add: (id, path, root = this.root) => {
        const at = key(id, root);
        const paths = read(at);
        if (!paths.includes(path) && paths.length < MOST_PATHS)
          changed.set(at, { root, paths: [...paths, path] });
      },
      remove: (id, path) => {
        const at = key(id, this.root);
        const paths = read(at);
        if (paths.includes(path))
          changed.set(at, { root: this.root, paths: paths.filter((other) => other !== path) });
      },
      marks: () =>
        [...changed].map(([at, { root, paths }]) => [
          at,
          paths.length === 0 ? undefined : [this.format, root, ...paths].join("\0"),
        ]),
    };
  }
}

function keyPrefix(scope: Octets, id: Octets): Octets {
  return `${scope}i${digest(id)}`;
}

/** The absolute paths at which any source of that format has seen the article. */
export function knownPaths(marks: Marks, scope: Octets, id: Octets, format: ArticleFormat): Octets[] {
  return marks.list(keyPrefix(scope, id), MOST_SOURCES).flatMap(([, value]) => {
    const [stored, root, ...paths] = value.split("\0");
    return stored === format ? paths.map((path) => `${root}/${path}`) : [];
  });
}
