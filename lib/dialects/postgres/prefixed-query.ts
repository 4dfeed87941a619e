import type { Resume } from '../work';
import type { PgModule, PgProtocol, PgQuery, PgQueryConfig, PgResult } from './pg-types';

/** A query that carries statements of ours ahead of it in the same packet, so they cost no round trip. */
export interface PrefixedQuery extends PgQuery {
  /** How many of our statements have not completed. */
  unfinished: number;
}

type PrefixedQueryClass = new (
  config: PgQueryConfig,
  prefix: readonly string[],
  done: Resume<PgResult>,
) => PrefixedQuery;

const MOST_ENCODED = 500;
const encoded = new Map<string, Buffer>();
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

export function isServerError(error: unknown): error is Error & { code: string; severity: string } {
  return typeof (error as { severity?: unknown } | undefined)?.severity === 'string';
}

function extend(pg: PgModule): PrefixedQueryClass {
  return class extends pg.Query implements PrefixedQuery {
    unfinished: number;
    readonly #prefix: readonly string[];

    constructor(config: PgQueryConfig, prefix: readonly string[], done: Resume<PgResult>) {
      super(config, undefined, done);
      this.query_timeout = config.query_timeout;
      this.#prefix = prefix;
      this.unfinished = prefix.length;
    }

    override submit(protocol: PgProtocol): Error | null | void {
      protocol.stream.cork();
      try {
        for (const sql of this.#prefix) protocol.stream.write(encode(sql));
        return super.submit(protocol);
      } finally {
        protocol.stream.uncork();
      }
    }

    override handleCommandComplete(tag: unknown, protocol: PgProtocol): void {
      if (this.unfinished > 0) this.unfinished--;
      else super.handleCommandComplete(tag, protocol);
    }

    override handleError(error: unknown, protocol: PgProtocol): void {
      // The server now skips everything up to a Sync, and a simple query brings none.
      if (this.unfinished > 0 && isServerError(error) && !this.requiresPreparation()) protocol.sync();
      super.handleError(error, protocol);
    }
  };
}

export function prefixedQueryClass(pg: PgModule): PrefixedQueryClass {
  let found = classes.get(pg);
  if (!found) classes.set(pg, (found = extend(pg)));
  return found;
}
