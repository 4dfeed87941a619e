// mock-knex writes its replacements over the dialect's prototype, which every instance shares, and its `unmock` does
// not put the originals back. So we take its functions, undo its changes, and use them for one instance only.
import type { Knex } from 'knex';
import { clientOf, type KnexClient, type KnexConnection, type KnexRunner } from './knex-internals';
import { overlay, remember, SharedChanges } from './mock-knex-overlay';

export interface MockKnex {
  mock(knex: Knex): void;
  isMocked(knex: Knex): boolean;
}

type Method = (this: KnexClient, ...parts: unknown[]) => unknown;
type Replacements = Record<'_query' | '_stream' | 'processResponse', Method>;

const changes = new SharedChanges();
const mockConnections = new WeakSet<object>();

/** Sends this instance's statements to mock-knex until the returned function is called. */
export function mockInstance(knex: Knex, mockKnex: MockKnex): () => void {
  return changes.hold(knex, () => {
    // A suite that called `mock` itself also undoes it itself.
    if (mockKnex.isMocked(knex)) return () => undefined;
    const client = clientOf(knex);
    const dialect = Object.getPrototypeOf(client) as KnexClient;
    const { replacements, marks } = takeReplacements(knex, mockKnex);
    let active = true;

    // A clone keeps its copy of this function, so it has to work afterwards too.
    function acquireConnection(this: KnexClient): Promise<KnexConnection> {
      return active ? mockConnection() : dialect.acquireConnection.call(this);
    }

    const undos = [
      changes.hold(dialect, () => routeMockConnections(dialect, replacements)),
      overlay(client, { acquireConnection }, true),
      overlay(client, { driverName: 'mocked' }),
      overlay(knex, marks),
    ];
    return () => {
      active = false;
      for (const undo of undos) undo();
    };
  });
}

// mock-knex has one connection for all, on which a stray write would seem to be in another's transaction.
function mockConnection(): Promise<KnexConnection> {
  const connection = {};
  mockConnections.add(connection);
  return Promise.resolve(connection);
}

/** `marks` are the properties by which mock-knex knows that an instance is mocked. */
function takeReplacements(knex: Knex, mockKnex: MockKnex): { replacements: Replacements; marks: object } {
  const client = clientOf(knex);
  const dialect = Object.getPrototypeOf(client) as KnexClient;
  const symbols = Object.getOwnPropertySymbols(knex);
  const undos = [knex, client, dialect].map((target) => remember(target));
  try {
    mockKnex.mock(knex);
    const { _query, _stream, processResponse } = client as unknown as Replacements;
    const added = Object.getOwnPropertySymbols(knex).filter((symbol) => !symbols.includes(symbol));
    return {
      replacements: { _query, _stream, processResponse },
      marks: Object.fromEntries(added.map((symbol) => [symbol, Reflect.get(knex, symbol)])),
    };
  } finally {
    for (const undo of undos) undo();
  }
}

/** A transaction's client is made from the prototype, so only the connection tells whose statement it has. */
function routeMockConnections(dialect: KnexClient, replacements: Replacements): () => void {
  const { _query, _stream, processResponse } = replacements;
  const route = (
    name: keyof KnexClient,
    mocked: Method,
    connectionOf = (parts: unknown[]): unknown => parts[0],
  ): Method => {
    const real = Reflect.get(dialect, name) as Method;
    return function (...parts) {
      return (mockConnections.has(connectionOf(parts) as object) ? mocked : real).apply(this, parts);
    };
  };
  const done = (): Promise<void> => Promise.resolve();

  return overlay(dialect, {
    // Awaiting turns Bluebird's promise into a native one, which keeps the caller's async context.
    _query: route('_query', async function (...parts) {
      return await _query.apply(this, parts);
    }),
    _stream: route('_stream', async function (...parts) {
      // This one calls `this._query`, and needs Bluebird's methods on the answer.
      return await _stream.apply(Object.create(this, { _query: { value: _query } }) as KnexClient, parts);
    }),
    processResponse: route(
      'processResponse',
      processResponse,
      ([, runner]) => (runner as KnexRunner | undefined)?.connection,
    ),
    releaseConnection: route('releaseConnection', done),
    cancelQuery: route('cancelQuery', done),
  });
}
