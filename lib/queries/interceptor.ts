import { findDriverName } from '../dialects/common/engine';
import type { StatementInterceptor } from '../intercept/interceptor';
import { isQuiet } from '../intercept/quiet-knex';
import { currentContext, emitInContext } from '../scope/context';
import { concernsScopes, isRecorded, mayBeReported, scopeOfStatement, sendStatement } from '../scope/interceptor';
import { observe } from './observe';
import { callRecordingsFor, recordingCalls } from './record-queries';
import { failFullScopes, scopeRecordingsFor } from './scope-recordings';
import { isStubbed, stubsOf } from './stubs';

export const statementInterceptor: StatementInterceptor = {
  needsSite: (isPlainQuery, inTransaction) =>
    recordingCalls.size > 0 || isRecorded() || isStubbed() || mayBeReported(isPlainQuery, inTransaction),

  watches: (connection) => recordingCalls.size > 0 || concernsScopes(connection),

  handle(request) {
    const { client, stream } = request;
    const context = currentContext();
    if (stream) emitInContext(stream, context);
    const scope = scopeOfStatement(request);
    const stubs = stubsOf(scope);
    if (stubs.length === 0 && recordingCalls.size === 0 && !scope?.isRecorded) return sendStatement(request);
    if (!context.recordings || !request.sql || isQuiet(client) || !findDriverName(client))
      return sendStatement(request);
    try {
      const recordings = [...scopeRecordingsFor(scope, client), ...callRecordingsFor(request, context, scope)];
      return observe(request, recordings, stubs);
    } catch (error) {
      failFullScopes(scope, client);
      return request.refuse(error);
    }
  },
};
