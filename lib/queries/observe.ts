import type { StatementRequest } from '../intercept/statement-request';
import { realNow } from '../support/real-time';
import { sendStatement } from '../scope/interceptor';
import { ObservedStatement } from './observed-statement';
import type { QueryEntry, Recording } from './recording';
import { answerWith, type Stub } from './stubs';

/** Records a statement, and lets a stub or else the database answer it. Throws if a recording is full. */
export function observe(request: StatementRequest, recordings: Recording[], stubs: Stub[]): Promise<unknown> {
  const statement = new ObservedStatement(request);
  const entries: QueryEntry[] = [];
  for (const recording of recordings) {
    if (!recording.wants(statement.verb)) continue;
    const entry = statement.entry();
    recording.add(entry, statement.transaction);
    entries.push(entry);
  }
  const oldestStub = stubs.at(-1);
  const query = oldestStub && (entries[0] ?? unrecordedEntry(statement, recordings[0] ?? oldestStub));
  const stub = query && stubs.find((each) => each.matches(query));
  if (!stub && entries.length === 0) return sendStatement(request);

  const start = realNow();
  const streamedRows = request.stream && countWrites(request.stream);
  const settle = (rowCount: number | undefined, error?: unknown): void => {
    const durationMs = realNow() - start;
    for (const entry of entries) {
      entry.durationMs = durationMs;
      entry.rowCount = rowCount;
      entry.error = error;
    }
  };
  if (stub) {
    for (const entry of entries) entry.stubbed = true;
    return answerWith(stub, query, request, statement).then(
      ({ value, response }) => {
        settle(rowCountOf(value, statement));
        return response;
      },
      (error: unknown) => {
        settle(undefined, error);
        return request.refuse(error);
      },
    );
  }
  const response = sendStatement(request);
  // Registered before knex's own handler, so the entry is complete when the caller continues.
  response.then(
    (answer) => settle(streamedRows ? streamedRows() : statement.dialect.rowCount(answer ?? {})),
    (error: unknown) => settle(undefined, error),
  );
  if (streamedRows) {
    // A stream that is left half read never settles, and its reader may finish before knex does.
    const finish = (): unknown => entries[0]?.error ?? settle(streamedRows());
    request.stream?.once('end', finish).once('close', finish);
  }
  return response;
}

/** What a stub sees of a statement that no recording keeps. */
function unrecordedEntry(statement: ObservedStatement, { transactionNumbers }: Recording | Stub): QueryEntry {
  const { verb, transaction } = statement;
  const entry = statement.entry();
  // An empty transaction takes no number in a recording, so it takes none here.
  entry.transaction =
    verb === 'transaction' ? transactionNumbers.peek(transaction) : transactionNumbers.take(transaction);
  return entry;
}

function rowCountOf(stubbed: unknown, { verb }: ObservedStatement): number | undefined {
  if (Array.isArray(stubbed)) return stubbed.length;
  if (verb === 'select') return stubbed === undefined ? 0 : 1;
  return typeof stubbed === 'number' ? stubbed : undefined;
}

function countWrites(stream: NodeJS.WritableStream): () => number {
  let rows = 0;
  const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
  stream.write = (...args: unknown[]) => {
    rows++;
    return write(...args);
  };
  return () => rows;
}
