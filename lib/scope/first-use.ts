import { adoptConstructedClasses, adoptLoadedClasses, attachUntilNextRealm } from '../intercept/install';
import { watchHttp } from './http-requests';
import { adoptDriverClass, adoptLoadedDrivers } from './other-connections';

let isPrepared = false;

/** What can wait until the first scope or recording. */
export function prepareOnce(): void {
  if (isPrepared) return;
  isPrepared = true;
  // By now the application is loaded, perhaps with a copy of knex of its own.
  adoptLoadedClasses();
  adoptLoadedDrivers();
  attachUntilNextRealm('client-watcher', () => adoptConstructedClasses(adoptDriverClass));
  watchHttp();
}
