import { invalidArgument, kindOf } from '../support/arguments';
import { engineOf, findDriverName } from '../dialects/common/engine';
import { SandboxError } from '../support/errors';
import { adoptClass } from '../intercept/install';
import { clientOf, isKnex, type KnexClient, type KnexPool } from '../intercept/knex-internals';
import { instanceBehind } from '../intercept/patch-callers';
import { identify, knownIdentity } from './database-identity';

const ADDRESS = ['host', 'port', 'socketPath', 'database', 'filename', 'connectionString', 'uri'];

interface Instance {
  readonly client: KnexClient;
  /** Kept, because `destroy()` takes it from the client. */
  readonly pool: KnexPool | undefined;
}

function instanceOf(caller: string, knex: unknown, needsPool: boolean): Instance {
  const refuse = (problem: string): never => {
    throw new SandboxError('KNEX_SANDBOX_INVALID_TARGET', `${caller}: ${problem}`);
  };
  if (!isKnex(knex)) return refuse(`expected a knex instance, got ${kindOf(knex)}. Pass what knex(config) returned.`);
  const client = clientOf(knex);
  if (client.transacting) refuse('expected a knex instance, got a transaction. Pass the instance that it came from.');
  adoptClass(client.constructor);
  engineOf(client);
  if (needsPool && (!client.pool || client.pool.destroyed) && client.driverName !== 'mocked') {
    refuse('this knex instance has been destroyed, or was made without a connection. Pass a live one.');
  }
  return { client, pool: client.pool };
}

function looksAlike({ connectionSettings: a = {} }: KnexClient, { connectionSettings: b = {} }: KnexClient): boolean {
  return a.filename !== ':memory:' && ADDRESS.every((key) => String(a[key]) === String(b[key]));
}

/** The databases that a scope or a recording covers. */
export class Targets {
  /** `undefined` means every database. */
  readonly instances: readonly Instance[] | undefined;

  constructor(caller: string, target: unknown, needsPool = true) {
    if (Array.isArray(target) && target.length === 0) {
      throw invalidArgument(caller, 'the list of knex instances is empty. Leave it out to cover every instance.');
    }
    this.instances =
      target === undefined ? undefined : [target].flat().map((knex) => instanceOf(caller, knex, needsPool));
  }

  /** Whether the client's database is covered; `undefined` until `resolve` has asked the databases. */
  cover(client: KnexClient): boolean | undefined {
    if (!this.instances) return true;
    const { pool } = client;
    if (
      this.instances.some(
        (target) => (pool !== undefined && target.pool === pool) || target.client.config === client.config,
      )
    )
      return true;
    const database = pool && knownIdentity(pool)?.database;
    let covered: false | undefined = false;
    for (const target of this.#comparableTo(client)) {
      const other = knownIdentity(target.pool as KnexPool)?.database;
      if (database === undefined || other === undefined) covered = undefined;
      else if (database === other) return true;
    }
    return covered;
  }

  /** Whether a statement is on a covered database. Unlike `cover`, it asks no database, and takes a transaction's client. */
  include(client: KnexClient): boolean {
    const source = instanceBehind(client);
    return this.cover(source) ?? this.#comparableTo(source).some((target) => looksAlike(target.client, source));
  }

  async resolve(client: KnexClient): Promise<void> {
    for (const each of [{ client, pool: client.pool }, ...this.#comparableTo(client)])
      await identify(each.client, each.pool as KnexPool);
  }

  /** Whether the two lists name no instance in common. */
  isApartFrom({ instances }: Targets): boolean {
    return Boolean(instances && this.instances?.every(({ pool }) => instances.every((other) => other.pool !== pool)));
  }

  #comparableTo(client: KnexClient): Instance[] {
    if (!client.pool || !findDriverName(client)) return [];
    const canAnswer = ({ client: target, pool }: Instance): boolean =>
      pool !== undefined && (knownIdentity(pool) !== undefined || (target.pool === pool && !pool.destroyed));
    return this.instances?.filter((target) => canAnswer(target) && engineOf(target.client) === engineOf(client)) ?? [];
  }
}
