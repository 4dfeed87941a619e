import { hasKeywords } from '../../sql/tokens';
import type { Driver, Fault } from '../common/driver';
import { sharedSettings } from '../common/session-state';
import type { Difference, StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';

/** Which of SELECT, INSERT, UPDATE and DELETE a user has. MySQL cannot change the user of an open transaction. */
export interface Privileges {
  /** As `current_user()` gives it. */
  readonly user: string;
  /** On the whole of the pool's database. */
  readonly everywhere: ReadonlySet<string>;
  /** On anything at all. */
  readonly anywhere: ReadonlySet<string>;
}

const VERBS = ['select', 'insert', 'update', 'delete'];
const GRANT = /^GRANT (.+?) ON (\S+|`.+?) TO /;
const NAMES_THE_USER = /\b(?:current_user|session_user|system_user|current_role)\b|\buser\s*\(/i;

/** In a grant on a database, `%` and `_` are wildcards. */
function covers(target: string, database: string): boolean {
  const pattern = /^[`"](.*)[`"]\.\*$/.exec(target)?.[1];
  if (pattern === undefined) return target === '*.*';
  const source = pattern.replace(/\\?[^a-z\d]/gi, (part) => {
    if (part === '%' || part === '_') return part === '%' ? '.*' : '.';
    return `\\${part.at(-1)}`;
  });
  return new RegExp(`^${source}$`).test(database);
}

export function* readPrivileges(driver: Driver, user: string, database: string): Work<Privileges> {
  const everywhere = new Set<string>();
  const anywhere = new Set<string>();
  try {
    for (const row of yield* driver.query('show grants')) {
      const [, list = '', target = ''] = GRANT.exec(String(Object.values(row)[0])) ?? [];
      const verbs = VERBS.filter((verb) => new RegExp(`\\b(?:${verb}|all)\\b`, 'i').test(list));
      // MariaDB gives every user a grant on the databases named test.
      const isElsewhere = target.endsWith('.*') && !covers(target, database);
      for (const verb of isElsewhere ? [] : verbs) anywhere.add(verb);
      for (const verb of covers(target, database) ? verbs : []) everywhere.add(verb);
    }
  } catch {
    // A server that checks no privileges shows none.
    for (const verb of VERBS) anywhere.add(verb);
  }
  return { user, everywhere, anywhere };
}

export function hasMorePrivileges(own: Privileges, other: Privileges): boolean {
  const count = ({ everywhere, anywhere }: Privileges): number => everywhere.size + anywhere.size;
  return own.user !== other.user && count(own) > count(other);
}

/** The server's answer to a write that the user is certain not to be allowed. */
export function denial({ statement }: StatementInfo, { user, anywhere }: Privileges): Fault | undefined {
  const { verb, written, tokens } = statement;
  if (!VERBS.includes(verb) || anywhere.has(verb) || !written[0] || written[0].includes('.')) return undefined;
  const command = hasKeywords(tokens.slice(0, 1), 'truncate') ? 'DROP' : verb.toUpperCase();
  return {
    code: 'ER_TABLEACCESS_DENIED_ERROR',
    errno: 1142,
    sqlState: '42000',
    message: `${command} command denied to user '${user.replace(/@(?=[^@]*$)/, "'@'")}' for table '${written[0]}'`,
  };
}

/** A report, unless the statement does the same for both users. */
export function otherUser(info: StatementInfo, own: Privileges, pinned: Privileges): Difference | undefined {
  const { verb, tables, text, tokens } = info.statement;
  const needed = verb === 'select' && tables.length === 0 ? [] : ['select', verb];
  if (verb === 'insert' && hasKeywords(tokens, 'duplicate')) needed.push('update');
  if (hasKeywords(tokens.slice(0, 1), 'replace')) needed.push('delete');
  const isAllowed =
    info.changes === 'session' || needed.every((each) => own.everywhere.has(each) && pinned.everywhere.has(each));
  if (isAllowed && !NAMES_THE_USER.test(text) && !tables.some((table) => table.includes('.'))) return undefined;
  return sharedSettings(
    `This instance connects as ${own.user}, but shares the scope's connection, on which it has the name and the privileges of ${pinned.user}.`,
    'Give both instances the same user',
  );
}
