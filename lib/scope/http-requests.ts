import { type ChannelListener, subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { attachUntilNextRealm } from '../intercept/install';
import { type Context, currentContext, enterContext, NO_CONTEXT } from './context';
import type { TransactionOrigin } from '../connection/transaction-origin';
import { innermost, openScopes, rootScopes } from './ownership';

/** Open transactions that have sent a request, and so may be waiting for a handler's statements. */
const callers = new Set<TransactionOrigin>();
const startedIn = new WeakMap<Socket, Context>();

function noteRequestTo(host: unknown): void {
  const port = Number(/:(\d+)\/?$/.exec(String(host))?.[1]);
  const { scope, inside, after } = currentContext();
  if (scope) (scope.calledPorts ??= new Set()).add(port);
  for (const begunBy of callers) if (begunBy.ended) callers.delete(begunBy);
  for (const begunBy of [...inside, ...after.filter(({ manual }) => manual)]) {
    (begunBy.calledPorts ??= new Set()).add(port);
    callers.add(begunBy);
  }
}

/** A request inherits the context in which its server was started, which says little about who sent it. */
function serveRunningTest(socket: Socket): void {
  // On a kept-alive connection, the current context is that of the previous request.
  const inherited = startedIn.get(socket) ?? currentContext();
  startedIn.set(socket, inherited);
  const port = socket.localPort ?? 0;
  // A server that a running test started is that test's, unless a concurrent test has called it too.
  const starter = inherited.scope;
  const isPrivate =
    starter?.state === 'open' &&
    !openScopes().some(
      (other) => other.calledPorts?.has(port) && !other.lineage.includes(starter) && !starter.lineage.includes(other),
    );
  const [only, another] = innermost(isPrivate ? [starter] : rootScopes);
  enterContext({
    ...NO_CONTEXT,
    scope: another ? undefined : only,
    served: true,
    recordings: inherited.recordings ?? [],
    inside: [...callers].filter((begunBy) => !begunBy.ended && begunBy.calledPorts?.has(port)),
  });
}

const LISTENERS: Record<string, ChannelListener> = {
  'http.server.request.start': (message) => serveRunningTest((message as { socket: Socket }).socket),
  'http.client.request.start': (message) =>
    noteRequestTo((message as { request: ClientRequest }).request.getHeader('host')),
  'undici:request:create': (message) => noteRequestTo((message as { request: { origin: unknown } }).request.origin),
};

export function watchHttp(): void {
  attachUntilNextRealm('http-watcher', () => {
    const listeners = Object.entries(LISTENERS);
    for (const [name, listener] of listeners) subscribe(name, listener);
    return () => listeners.forEach(([name, listener]) => unsubscribe(name, listener));
  });
}
