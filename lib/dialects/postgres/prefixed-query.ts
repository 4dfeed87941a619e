import type { Resume } from '../common/work';
import {
  type DeferredStatement,
  isServerError,
  type PgModule,
  type PgProtocol,
  type PgQuery,
  type PgQueryConfig,
  type PgResult,
} from './pg-types';

/** A query that carries statements of ours ahead of it in the same packet, so they cost no round trip. */
export interface PrefixedQuery extends PgQuery {
  /** How many of our statements have not completed. */
  unfinished: number;
}

type PrefixedQueryClass = new (
  config: PgQueryConfig,
  takePrefix: () => readonly DeferredStatement[],
  done: Resume<PgResult>,
) => PrefixedQuery;

const MOST_ENCODED = 500;
const encoded = new Map<string, Buffer>();
const views = new WeakMap<PgProtocol, SyncingOnce>();
const classes = new WeakMap<PgModule, PrefixedQueryClass>();

function message(type: string, body: string): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

/** Parse, Bind and Execute for the unnamed statement and portal, with no parameters. A Sync would end the packet. */
function encode(sql: string): Buffer {
  let bytes = encoded.get(sql);
  if (!bytes) {
    bytes = Buffer.concat([message('P', `\0${sql}\0\0\0`), message('B', '\0'.repeat(8)), message('E', '\0'.repeat(5))]);
    if (encoded.size >= MOST_ENCODED) encoded.clear();
    encoded.set(sql, bytes);
  }
  return bytes;
}

type SyncingOnce = PgProtocol & { synced: boolean };

/** Whether `pg` ends a failed packet with a Sync depends on its version and on the failure. One too many is as bad as none. */
function syncingOnce(protocol: PgProtocol): PgProtocol {
  let view = views.get(protocol);
  if (!view) {
    const made = Object.create(protocol) as SyncingOnce;
    made.sync = () => {
      if (!made.synced) protocol.sync();
      made.synced = true;
    };
    views.set(protocol, made);
    view = made;
  }
  view.synced = false;
  return view;
}

function extend(pg: PgModule): PrefixedQueryClass {
  return class extends pg.Query implements PrefixedQuery {
    unfinished = 0;
    readonly #takePrefix: () => readonly DeferredStatement[];
    #prefix: readonly DeferredStatement[] = [];
    #protocol: PgProtocol | undefined;

    constructor(config: PgQueryConfig, takePrefix: () => readonly DeferredStatement[], done: Resume<PgResult>) {
      super(config, undefined, done);
      this.#takePrefix = takePrefix;
    }

    // The prefix is taken only now, so that a query which `pg` turns down does not take it along.
    override submit(protocol: PgProtocol): Error | null | void {
      this.#prefix = this.#takePrefix();
      this.unfinished = this.#prefix.length;
      protocol.stream.cork();
      try {
        for (const { sql } of this.#prefix) protocol.stream.write(encode(sql));
        this.#protocol = syncingOnce(protocol);
        const refusal = super.submit(this.#protocol);
        if (refusal) this.#protocol = undefined;
        return refusal;
      } finally {
        protocol.stream.uncork();
      }
    }

    override handleDataRow(row: { fields: unknown[] }): void {
      if (this.unfinished > 0) this.#prefix.at(-this.unfinished)?.receive?.(row.fields[0] as string);
      else super.handleDataRow(row);
    }

    override handleCommandComplete(tag: unknown, protocol: PgProtocol): void {
      if (this.unfinished > 0) this.unfinished--;
      else super.handleCommandComplete(tag, this.#protocol ?? protocol);
    }

    override handleError(error: unknown, protocol: PgProtocol): void {
      // After an error in the extended protocol, the server skips everything up to a Sync.
      if (this.requiresPreparation() || (this.unfinished > 0 && isServerError(error))) this.#protocol?.sync();
      super.handleError(error, this.#protocol ?? protocol);
    }
  };
}

export function prefixedQueryClass(pg: PgModule): PrefixedQueryClass {
  let found = classes.get(pg);
  if (!found) {
    found = extend(pg);
    classes.set(pg, found);
  }
  return found;
}
