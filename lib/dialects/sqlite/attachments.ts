import type { StatementContext } from '../common/dialect';
import type { Driver } from '../common/driver';
import { sharedSettings } from '../common/session-state';
import type { Work } from '../common/work';

type Files = ReadonlyMap<string, string>;

/** Undoes ATTACH and DETACH, which no rollback does. */
export class Attachments {
  readonly #driver: Driver;
  /** What should be attached, while a database that an inner scope has used cannot be detached yet. */
  #overdue: Files | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  get areOverdue(): boolean {
    return this.#overdue !== undefined;
  }

  *protect(context: StatementContext): Work<void> {
    if (context.undoes('attachments')) return;
    const before = this.#overdue ?? (yield* this.#list());
    context.onScopeEnd('attachments', () => this.#putBack(before));
  }

  /** Attaches, until the scope ends, the files that another pool's connections have. */
  *include(files: Files, context: StatementContext): Work<void> {
    const attached = yield* this.#list();
    for (const [name, file] of files) {
      if (attached.get(name) === file) continue;
      if (attached.has(name) || file === '') {
        const what = `This instance has attached a database as ${name}, which the scope's connection cannot attach too.`;
        context.warn(sharedSettings(what, 'Attach the same files in both instances'));
        continue;
      }
      yield* this.protect(context);
      yield* this.#driver.query('attach ? as ?', [file, name]);
    }
  }

  *afterRollback(): Work<void> {
    if (this.#overdue) yield* this.#putBack(this.#overdue);
  }

  *#putBack(wanted: Files): Work<void> {
    const attached = yield* this.#list();
    this.#overdue = undefined;
    try {
      for (const [name, file] of attached) if (wanted.get(name) !== file) yield* this.#driver.query('detach ?', [name]);
      for (const [name, file] of wanted)
        if (attached.get(name) !== file) yield* this.#driver.query('attach ? as ?', [file, name]);
    } catch {
      // SQLite holds on to it until the real transaction ends.
      this.#overdue = wanted;
    }
  }

  *#list(): Work<Files> {
    const rows = yield* this.#driver.query('select name, file from pragma_database_list where seq > 1');
    return new Map(rows.map(({ name, file }) => [String(name), String(file)]));
  }
}
