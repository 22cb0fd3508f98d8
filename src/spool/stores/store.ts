// From a reference to the article's bytes, whatever its kind. Runs on a reader thread.
import { statSync } from "node:fs";
import { dirname } from "node:path";
import type { ArticleFormat } from "../../article/wire.ts";
import { isAbsent } from "../../base/errors.ts";
import { toPath } from "../../base/octets.ts";
import { type Packed, referenceAt } from "../../base/packed.ts";
import { SECOND } from "../../base/units.ts";
import { StoreError } from "../fault.ts";
import { TokenStore } from "../inn/token-store.ts";
import type { Workspace } from "../reader/workspace.ts";
import { fileOf, inlineArticle, kindOf, type Origin, recordedSize } from "../reference.ts";
import { readFile, requireSpool, type Target } from "./file.ts";

/** A file whose size has changed since it was queued must rest this long before it is sent. */
const REST_AFTER_CHANGE = 2 * SECOND;

/** Reads the references of one job, which share an origin. */
export class Store {
  /** After `read`: how the article is stored. */
  format: ArticleFormat = "auto";
  /** After `read`: whether that place may since have been given to another article. */
  reusable = false;
  private tokens: TokenStore | undefined;

  constructor(
    private readonly origin: Origin,
    private readonly entries: Packed,
    private readonly workspace: Workspace,
    /** Whether the entries were queued by a machine that may see files this one does not. */
    private readonly queuedElsewhere: boolean,
  ) {}

  read(index: number, target: Target): number {
    // Most CNFS articles came with the read for the one before.
    const cycbuff = this.tokens?.lastCycbuff;
    if (cycbuff?.hasAtHand(index)) {
      this.format = "wire";
      return cycbuff.read(this.entries, index, target);
    }
    const reference = referenceAt(this.entries, index);
    const kind = kindOf(reference);
    this.reusable = kind === "found" || kind === "token";
    this.format = this.origin.format;
    if (kind === "inline") {
      const article = inlineArticle(reference);
      target.bytes.write(article, target.at, target.room, "latin1");
      return article.length;
    }
    if (kind === "token") {
      this.tokens ??= new TokenStore(this.origin.innConf, this.workspace, this.queuedElsewhere);
      const length = this.tokens.read(this.entries, index, target);
      this.format = this.tokens.format;
      return length;
    }
    const path = fileOf(reference, this.origin);
    try {
      const length = readFile(path, target);
      if (kind === "found" && length !== recordedSize(reference)) requireRest(path);
      return length;
    } catch (error) {
      throw isAbsent(error) ? this.absence(path) : error;
    }
  }

  close(): void {
    this.tokens?.close();
  }

  private absence(path: string): StoreError {
    const { root, inode } = this.origin;
    if (inode !== undefined && path.startsWith(`${root}/`)) requireSpool(root, inode);
    else if (this.queuedElsewhere) requireSpool(dirname(path), undefined);
    return new StoreError("missing", "no such file");
  }
}

function requireRest(path: string): void {
  if (Math.abs(Date.now() - statSync(toPath(path)).mtimeMs) < REST_AFTER_CHANGE) {
    throw new StoreError("unavailable", "it is still being written");
  }
}
