import { type Difference, needsRealCommit } from '../dialects/common/statement-info';
import type { Statement } from '../sql/read-sql';
import type { Session } from './session';

const ASKS = /\b(?:pg_backend_pid|connection_id)\s*\(/i;
const SAME_ID = needsRealCommit(
  "Another of the application's connections has been given this same id, since both are the scope's one connection.",
);

/** A report if a second connection selects the id that the server knows it by. The id stays true, since it may be used to cancel. */
export function sharedServerId({ verb, tables, text }: Statement, session: Session): Difference | undefined {
  if (tables.length > 0 || verb !== 'select' || !ASKS.test(text)) return undefined;
  const frame = session.innermostFrame;
  frame.idAskedBy ??= session.connection;
  return frame.idAskedBy === session.connection ? undefined : SAME_ID;
}
