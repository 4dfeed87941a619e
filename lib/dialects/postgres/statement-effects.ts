import type { Statement } from '../../sql/read-sql';
import type { Token } from '../../sql/tokenize';
import { keywordAt } from '../../sql/tokens';
import type { StatementInfo } from '../common/statement-info';
import { commandsOf } from './common/commands';
import { COMPUTED, type Effect, effectsOfCommands, effectsOfStatement, has } from './effects';
import type { RoutineGraph } from './routine-graph';

const reached = new WeakMap<Statement, { graph: RoutineGraph; effects: readonly Effect[] }>();

function reach(graph: RoutineGraph, commands: readonly (readonly Token[])[], own: readonly Effect[] = []): Effect[] {
  const effects = [...own, ...graph.effectsFrom(commands)];
  return has(effects, 'dynamicSql') ? [...effects, ...graph.anywhere] : effects;
}

function indirectEffectsOf({ statement, changes }: StatementInfo, graph: RoutineGraph): readonly Effect[] {
  // A definition names routines without running them, but may run any: event triggers, defaults of new columns.
  if (statement.verb === 'schema') return graph.anywhere.filter(({ name }) => name !== COMPUTED);
  if (changes === 'session' && !/^(?:select|declare)$/.test(keywordAt(statement.tokens, 0))) return [];
  const known = reached.get(statement);
  if (known?.graph === graph) return known.effects;
  const effects = reach(graph, [statement.tokens]);
  reached.set(statement, { graph, effects });
  return effects;
}

/** All that the body of a DO block, or the text of a prepared statement, may do. */
export function effectsOfSource(source: string, graph: RoutineGraph | undefined): readonly Effect[] {
  const commands = commandsOf(source);
  const own = effectsOfCommands(commands);
  return graph ? reach(graph, commands, own) : own;
}

/** All that a statement may do, by itself and through routines and triggers. */
export function effectsOf(
  info: StatementInfo,
  bindings: readonly unknown[],
  graph: RoutineGraph | undefined,
): readonly Effect[] {
  const { tokens } = info.statement;
  if (keywordAt(tokens, 0) === 'do')
    return tokens.flatMap(({ kind, value }) => (kind === 'string' ? effectsOfSource(value, graph) : []));
  const own = effectsOfStatement(info.statement, bindings);
  return graph ? [...own, ...indirectEffectsOf(info, graph)] : own;
}
