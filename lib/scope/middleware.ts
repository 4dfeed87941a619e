import type { IncomingMessage, ServerResponse } from 'node:http';
import { currentContext, runInContext } from './context';
import { serveInContext } from './http-requests';
import { openScopes } from './ownership';

const HEADER = 'x-knex-sandbox';

/**
 * Connect-style middleware that serves a request in the scope whose token is in its `x-knex-sandbox` header.
 * A token of no open scope gets a 400, and `next` is not called. Only tests that overlap need this, and only for
 * requests that come from another process, such as a browser.
 *
 * @example
 * const route = scopeMiddleware();
 * const handle = (request: import('node:http').IncomingMessage, response: import('node:http').ServerResponse) =>
 *   route(request, response, () => response.end());
 */
export function scopeMiddleware(): (request: IncomingMessage, response: ServerResponse, next: () => void) => void {
  return (request, response, next) => {
    const token = request.headers[HEADER];
    if (token === undefined) return next();
    const scope = openScopes().find((open) => open.hasToken(String(token)));
    if (!scope) {
      const message = `The ${HEADER} header names no open scope. Its test has ended, or runs in another process.`;
      // Not `next(error)`: a plain server's `next` may ignore its argument, and go on to commit.
      response.statusCode = 400;
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify({ code: 'KNEX_SANDBOX_UNKNOWN_TOKEN', message }));
      return;
    }
    const context = { ...currentContext(), scope, outside: false, served: true };
    serveInContext(request, response, context);
    runInContext(context, next);
  };
}
