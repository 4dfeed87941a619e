import type { Duplex } from 'node:stream';
import { siteOf } from './builder-origin';
import { CallSite } from './call-site';
import type { KnexClient, KnexConnection, KnexQuery, KnexRunner } from './knex-internals';

/** A value that is already in the form the caller gets, on its way past knex's response processing. */
export class Answer {
  constructor(readonly value: unknown) {}
}

export interface Streaming {
  stream: NodeJS.ReadWriteStream;
  options: unknown;
}

/** One statement on its way from knex, whose `query` event has fired, to the dialect. */
export class StatementRequest {
  readonly #query: KnexQuery;
  readonly #runner: KnexRunner | undefined;
  readonly #streaming: Streaming | undefined;
  #collecting = false;
  #site: CallSite | undefined;

  constructor(
    readonly client: KnexClient,
    readonly connection: KnexConnection,
    query: KnexQuery,
    runner?: KnexRunner,
    streaming?: Streaming,
  ) {
    this.#query = query;
    this.#runner = runner;
    this.#streaming = streaming;
    this.#site = runner && siteOf(runner.builder);
  }

  get sql(): string {
    return this.#query.sql;
  }

  get bindings(): unknown {
    return this.#query.bindings;
  }

  /** The limit in milliseconds that the builder's `timeout()` set. */
  get timeout(): number | undefined {
    // knex compiles "no timeout" as false.
    return this.#query.timeout || undefined;
  }

  /** Where the rows go, if the caller streams them. */
  get stream(): NodeJS.ReadWriteStream | undefined {
    return this.#streaming?.stream;
  }

  /** Whether knex itself sends this, to control a transaction. */
  get isControl(): boolean {
    return this.#runner === undefined;
  }

  get hasSite(): boolean {
    return this.#site !== undefined;
  }

  /** The line that made the builder, or else the line that awaits it. */
  get site(): CallSite {
    this.#site ??= new CallSite();
    return this.#site;
  }

  /** Hands the statement to the dialect; to another client's, if the connection is of that one's driver. */
  send(client = this.client): Promise<unknown> {
    const streaming = this.#streaming;
    if (!streaming || this.#collecting) return client._query(this.connection, this.#query);
    return client._stream(this.connection, this.#query, streaming.stream, streaming.options);
  }

  /** Fails the statement instead of sending it. */
  refuse(error: unknown): Promise<never> {
    const stream = this.stream as Duplex | undefined;
    // Old versions of knex give the stream a `_destroy` that takes no callback, which would swallow the error.
    if (stream?._destroy.length === 0) Reflect.deleteProperty(stream, '_destroy');
    // A stream's reader hears of errors only through the stream, and may not be listening yet.
    stream?.destroy(error as Error);
    return Promise.reject(error);
  }

  /** A statement of ours, for the same connection. */
  replacedBy(sql: string): StatementRequest {
    return new StatementRequest(this.client, this.connection, { sql });
  }

  /** Sends the statement, and resolves to what the caller would get: for a stream, an array of its rows. */
  async resultOf(send: () => Promise<unknown>): Promise<unknown> {
    const { client } = this;
    const runner = this.#runner;
    this.#collecting = true;
    const response = await send();
    if (!runner) return undefined;
    const context = runner.builder.queryContext();
    if (!this.#streaming) return client.postProcessResponse(await client.processResponse(response, runner), context);
    const rows = client.processResponse({ ...(response as KnexQuery), method: 'select' }, runner) as unknown[];
    return rows.map((row) => client.postProcessResponse(row, context));
  }

  /** The response that gives the caller exactly this value. */
  answer(value: unknown): unknown {
    const { stream } = this;
    if (!stream) return { ...this.#query, response: [], output: () => new Answer(value) };
    for (const row of value as Iterable<unknown>) stream.write(new Answer(row) as never);
    stream.end();
    return undefined;
  }
}
