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
  const query = stubs.length > 0 ? (entries[0] ?? statement.entry()) : undefined;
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
  let response: Promise<unknown>;
  if (stub) {
    for (const entry of entries) entry.stubbed = true;
    response = answerWith(stub, query, request, statement).then(
      ({ value, response: answer }) => (settle(rowCountOf(value, statement)), answer),
      (error: unknown) => (settle(undefined, error), request.refuse(error)),
    );
  } else {
    response = sendStatement(request);
    // Registered before knex's own handler, so the entry is complete when the caller continues.
    response.then(
      (answer) => settle(streamedRows ? streamedRows() : statement.dialect.rowCount(answer ?? {})),
      (error: unknown) => settle(undefined, error),
    );
    // A stream that is left half read never settles, and its reader may finish before knex does.
    if (streamedRows)
      for (const event of ['end', 'close'])
        request.stream?.once(event, () => entries[0]?.error ?? settle(streamedRows()));
  }
  return response;
}

function rowCountOf(stubbed: unknown, { verb }: ObservedStatement): number | undefined {
  if (Array.isArray(stubbed)) return stubbed.length;
  if (verb === 'select') return stubbed === undefined ? 0 : 1;
  return typeof stubbed === 'number' ? stubbed : undefined;
}

function countWrites(stream: NodeJS.WritableStream): () => number {
  let rows = 0;
  const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
  stream.write = (...args: unknown[]) => (rows++, write(...args));
  return () => rows;
}
