import type { ChannelListener } from 'node:diagnostics_channel';
import { Agent, type ClientRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { realNow } from '../support/real-time';
import { type Context, currentContext } from './context';
import { rootScopes, scopeOf } from './ownership';

/** A request that this process has made, and that no server of it has received yet. */
interface SentRequest {
  readonly sender: Context;
  readonly method: string;
  readonly path: string;
  /** Set once it is on a socket. A Unix socket has no ports. */
  ports?: { client: number | undefined; server: number | undefined };
  abortedAt?: number;
}

interface UndiciMessage {
  request: { method: string; path: string };
  socket: Socket;
}

/** A server may still read a request that its client has given up. */
const KEEP_ABORTED_MS = 10_000;
/** In the order of sending, by the client's own object. */
const sent = new Map<object, SentRequest>();
const seen = new WeakSet<ClientRequest>();

/** `fetch` makes its request a little after it was called. By then the test's hook may have begun the rollback. */
function endingScope({ outside, hook }: Context): Context['scope'] {
  const [only, another] = rootScopes;
  return !outside && !hook && !another && only?.ambient && only.state !== 'open' ? only : undefined;
}

function noteRequest(request: { method: string; path: string }): void {
  const context = currentContext();
  // Work with no scope of its own belongs to the test that is running now, not when the request arrives.
  const sender = { ...context, scope: scopeOf(context) ?? context.scope ?? endingScope(context) };
  sent.set(request, { sender, method: request.method, path: request.path });
}

function noteSocket(request: object, socket: Socket): void {
  const entry = sent.get(request);
  if (entry) entry.ports = { client: socket.localPort, server: socket.remotePort };
}

function noteAbort(request: object): void {
  const now = realNow();
  const entry = sent.get(request);
  if (entry?.ports) entry.abortedAt = now;
  else sent.delete(request);
  for (const [key, { abortedAt = now }] of sent) if (now - abortedAt > KEEP_ABORTED_MS) sent.delete(key);
}

function noteClientRequest(request: ClientRequest): void {
  if (seen.has(request)) return;
  seen.add(request);
  noteRequest(request);
  const onSocket = (socket: Socket): void => {
    if (socket.connecting) socket.prependOnceListener('connect', () => noteSocket(request, socket));
    else noteSocket(request, socket);
  };
  if (request.socket) onSocket(request.socket);
  else request.once('socket', onSocket);
  request.once('close', () => noteAbort(request));
}

/** A pool of undici that is at its limit makes the request later, in the context of whoever opened the socket. */
function isMadeFromQueue(): boolean {
  const { scope, outside } = currentContext();
  if (!outside && (!scope || scope.state === 'open')) return false;
  return /\bat .*onDrain\b/i.test(String(new Error().stack));
}

/** Who in this process sent a request that a server has received, if anybody did. */
export function takeSender({ method, url, socket }: IncomingMessage): Context | undefined {
  for (const [request, { sender, ports, ...line }] of sent) {
    if (!ports || line.method !== method || line.path !== url || ports.server !== socket.localPort) continue;
    // A socket that the client has reset no longer knows its peer.
    if (socket.remotePort !== undefined && socket.remotePort !== ports.client) continue;
    sent.delete(request);
    return sender;
  }
  return undefined;
}

export function isAwaitingResponse(): boolean {
  return [...sent.values()].some(({ abortedAt }) => abortedAt === undefined);
}

const clientRequestOf = (message: unknown): ClientRequest => (message as { request: ClientRequest }).request;

export const CLIENT_LISTENERS: Record<string, ChannelListener> = {
  // For a request that has no agent. This comes only when the whole request has been written.
  'http.client.request.start': (message) => noteClientRequest(clientRequestOf(message)),
  'http.client.response.finish': (message) => sent.delete(clientRequestOf(message)),
  'undici:request:create': (message) => {
    if (!isMadeFromQueue()) noteRequest((message as UndiciMessage).request);
  },
  'undici:client:sendHeaders': (message) => {
    const { request, socket } = message as UndiciMessage;
    noteSocket(request, socket);
  },
  'undici:request:headers': (message) => sent.delete((message as UndiciMessage).request),
  'undici:request:error': (message) => noteAbort((message as UndiciMessage).request),
};

/** Node 20 has no channel that tells of a request in its sender's own call. Returns the function that stops this. */
export function watchAgents(): () => void {
  const agent = Agent.prototype as unknown as { addRequest: (request: ClientRequest, ...rest: unknown[]) => unknown };
  const { addRequest } = agent;
  let isWatching = true;
  function noteAndAdd(this: unknown, request: ClientRequest, ...rest: unknown[]): unknown {
    if (isWatching) noteClientRequest(request);
    return addRequest.call(this, request, ...rest);
  }
  agent.addRequest = noteAndAdd;
  return () => {
    isWatching = false;
    if (agent.addRequest === noteAndAdd) agent.addRequest = addRequest;
  };
}
