// A request that a server in this process receives is served in the context of whoever sent it.
import { type ChannelListener, subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { attachUntilNextRealm } from '../intercept/install';
import { type Context, currentContext, NO_CONTEXT, runInContext } from './context';
import { innermost, rootScopes } from './ownership';
import { CLIENT_LISTENERS, takeSender, watchAgents } from './sent-requests';

interface Arrival {
  server: Server;
  request: IncomingMessage;
  response: ServerResponse;
}

const contexts = new WeakMap<object, Context>();
const servers = new WeakSet<Server>();

/** Runs an emitter's listeners in the context of the request that `requestOf` finds, given an event's first argument. */
function emitForRequest(emitter: NodeJS.EventEmitter, requestOf: (first: unknown) => unknown): void {
  const own = Object.getOwnPropertyDescriptor(emitter, 'emit')?.value as NodeJS.EventEmitter['emit'] | undefined;
  const value = (event: string, ...args: unknown[]): boolean => {
    // Express changes the prototype of a request, and tracing libraries patch that of a server.
    const { emit } = own ? { emit: own } : (Object.getPrototypeOf(emitter) as { emit: NodeJS.EventEmitter['emit'] });
    const context = contexts.get(requestOf(args[0]) as object);
    const call = (): boolean => emit.call(emitter, event, ...args);
    return context ? runInContext(context, call) : call();
  };
  Object.defineProperty(emitter, 'emit', { value, configurable: true, writable: true });
}

/** Gives a request's later events this context. They come from its connection, which may be anybody's. */
export function serveInContext(request: IncomingMessage, response: ServerResponse, context: Context): void {
  if (!contexts.has(request)) {
    emitForRequest(request, () => request);
    emitForRequest(response, () => request);
  }
  contexts.set(request, context);
}

/** A request from another process belongs to the test that started the server, or else to the one that is running. */
function contextOfStranger({ scope: starter, hook }: Context): Context {
  const [only, another] = innermost(starter?.state === 'open' ? [starter] : rootScopes);
  return { ...NO_CONTEXT, scope: another ? undefined : only, hook };
}

function receive({ server, request, response }: Arrival): void {
  // A connection inherits the context in which its server was started.
  const starter = currentContext();
  const sender = takeSender(request) ?? contextOfStranger(starter);
  const recordings = sender.recordings?.length === 0 ? (starter.recordings ?? []) : sender.recordings;
  serveInContext(request, response, { ...sender, served: true, opening: undefined, recordings });
  if (servers.has(server)) return;
  servers.add(server);
  emitForRequest(server, (first) => first);
}

const LISTENERS: Record<string, ChannelListener> = {
  ...CLIENT_LISTENERS,
  'http.server.request.start': (message) => receive(message as Arrival),
};

export function watchHttp(): void {
  attachUntilNextRealm('http-watcher', () => {
    const listeners = Object.entries(LISTENERS);
    for (const [name, listener] of listeners) subscribe(name, listener);
    const stopWatchingAgents = watchAgents();
    return () => {
      for (const [name, listener] of listeners) unsubscribe(name, listener);
      stopWatchingAgents();
    };
  });
}
