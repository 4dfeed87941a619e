import fs from 'node:fs';
import type { DatabaseName } from './engines/common/adapter';
import { SandboxError } from '../support/errors';
import type { BaselineOptions } from './options';

const MADE_BY_US = 'knex_sandbox_';
const TEST_WORD = /^(?:unit|integration|db)?test(?:s|ing|db|database)?$/i;

/** By whole words, so that `latest` and `testimonials` do not pass. */
function isForTests(name: string): boolean {
  return name.includes(MADE_BY_US) || name.split(/\P{L}+|(?<=\p{Ll})(?=\p{Lu})/u).some((word) => TEST_WORD.test(word));
}

function isNamedBy(allowed: string, { name, path }: DatabaseName): boolean {
  return allowed === name || (path !== undefined && fs.existsSync(allowed) && fs.realpathSync(allowed) === path);
}

export function checkNames(databases: readonly DatabaseName[], { allowDatabase = [] }: BaselineOptions): void {
  for (const database of databases) {
    const { name } = database;
    if (name === '') {
      throw new SandboxError(
        'KNEX_SANDBOX_NOT_A_TEST_DATABASE',
        'withRestore cannot tell what to restore, because the connection names no database. Set `connection.database`.',
      );
    }
    if (isForTests(name) || [allowDatabase].flat().some((allowed) => isNamedBy(allowed, database))) continue;
    throw new SandboxError(
      'KNEX_SANDBOX_NOT_A_TEST_DATABASE',
      `withRestore rewrites data, and the name of the database "${name}" does not say that it is for tests. ` +
        `Nothing was changed. Check which config the tests load. If it is the right database, put the word "test" ` +
        `in its name, or pass { allowDatabase: ${JSON.stringify(name)} }.`,
    );
  }
}
