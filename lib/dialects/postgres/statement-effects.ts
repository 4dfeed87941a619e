import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { keywordAt } from '../../sql/tokens';
import type { Plan } from '../plan';
import { commandsOf, COMPUTED, type Effect, effectsOfCommands, effectsOfStatement, has } from './effects';
import type { RoutineGraph } from './routine-graph';

const reached = new WeakMap<Statement, { graph: RoutineGraph; effects: readonly Effect[] }>();

function reach(graph: RoutineGraph, commands: readonly (readonly Token[])[], own: readonly Effect[] = []): Effect[] {
  const effects = [...own, ...graph.effectsFrom(commands)];
  return has(effects, 'dynamicSql') ? [...effects, ...graph.anywhere] : effects;
}

function indirectEffectsOf({ statement, changes }: Plan, graph: RoutineGraph): readonly Effect[] {
  // A definition names routines without running them, but may run any: event triggers, defaults of new columns.
  if (statement.verb === 'schema') return graph.anywhere.filter(({ name }) => name !== COMPUTED);
  if (changes === 'session' && !/^(?:select|declare)$/.test(keywordAt(statement.tokens, 0))) return [];
  let known = reached.get(statement);
  if (known?.graph !== graph) reached.set(statement, (known = { graph, effects: reach(graph, [statement.tokens]) }));
  return known.effects;
}

/** All that the body of a DO block, or the text of a prepared statement, may do. */
export function effectsOfSource(source: string, graph: RoutineGraph | undefined): readonly Effect[] {
  const commands = commandsOf(source);
  const own = effectsOfCommands(commands);
  return graph ? reach(graph, commands, own) : own;
}

/** All that a statement may do, by itself and through routines and triggers. */
export function effectsOf(
  plan: Plan,
  bindings: readonly unknown[],
  graph: RoutineGraph | undefined,
): readonly Effect[] {
  const { tokens } = plan.statement;
  if (keywordAt(tokens, 0) === 'do')
    return tokens.flatMap(({ kind, value }) => (kind === 'string' ? effectsOfSource(value, graph) : []));
  const own = effectsOfStatement(plan.statement, bindings);
  return graph ? [...own, ...indirectEffectsOf(plan, graph)] : own;
}
