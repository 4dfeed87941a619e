import type { KnexClient } from '../intercept/knex-internals';
import type { Statement } from '../sql/read-sql';
import type { Engine } from '../sql/syntax';
import type { Dialect } from './dialect';
import { engineOf } from './engine';
import { mysql } from './mysql/dialect';
import type { Plan } from './plan';
import { postgres } from './postgres/dialect';
import { sqlite } from './sqlite/dialect';

const DIALECTS: Record<Engine, Dialect> = { postgres, mysql, sqlite };
const plans = new WeakMap<Statement, Plan>();

export function dialectOf(client: KnexClient): Dialect {
  return DIALECTS[engineOf(client)];
}

export function planOf(statement: Statement, dialect: Dialect): Plan {
  let plan = plans.get(statement);
  if (!plan) plans.set(statement, (plan = dialect.plan(statement)));
  return plan;
}
