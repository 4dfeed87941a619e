import type { Draft } from './draft';
import type { Model } from './model';
import type { Names } from './names';

/** Rows of one table that are made together, and how the user's call led to them. */
export interface Batch {
  readonly model: Model;
  readonly drafts: readonly Draft[];
  readonly origin: Origin;
}

export interface Origin {
  readonly names: Names;
  readonly method: 'create' | 'createMany' | 'build';
  /** The table as the user named it. */
  readonly table: string;
  /** The foreign keys followed from that table to this one. */
  readonly path: readonly { readonly model: Model; readonly columns: readonly string[] }[];
}
