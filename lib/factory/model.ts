import { columnsMentioned, findName } from './engines/common/table-sql';
import {
  type Check,
  type Column,
  differsByItself,
  type Fragment,
  type Table,
  type TableName,
  type UniqueKey,
} from './engines/common/schema';
import { evaluate } from './checks/evaluate';
import { columnsOf, conjunctsOf, type Expression, isColumn, UNKNOWN } from './checks/expression';
import { parseExpression } from './checks/parse';
import { isFilledByTrigger } from './triggers';
import { asTyped, type CheckedColumn } from './values/space-of';

/** One part of a check that must hold by itself. */
export interface CheckRule {
  readonly check: Check;
  readonly condition: Expression;
  readonly columns: readonly string[];
}

export interface Field extends Column, CheckedColumn {
  readonly required: boolean;
  readonly inForeignKey: boolean;
  /** What the database stores if the column is left out: `undefined` where only it knows. */
  readonly initial: unknown;
  readonly differsByItself: boolean;
  /** The other columns that its checks mention. */
  readonly linked: readonly string[];
  readonly checked: boolean;
}

export interface ModelKey extends UniqueKey {
  readonly condition?: Expression;
}

/** A table's definition, worked through for making rows. */
export interface Model {
  /** The name by which it was found. */
  readonly name: TableName;
  readonly table: Table;
  readonly fields: ReadonlyMap<string, Field>;
  readonly rules: readonly CheckRule[];
  /** Narrowest first: once such a key is distinct, so is any that contains it. */
  readonly keys: readonly ModelKey[];
}

export function fieldOf(model: Model, name: string): Field {
  return model.fields.get(name) as Field;
}

export function modelOf(name: TableName, table: Table): Model {
  const names = table.columns.map((column) => column.name);
  const formulaOf = (name: string): Fragment | undefined =>
    table.columns.find((column) => column.name === name && column.filledBy === 'formula')?.expression;
  const parse = (fragment: Fragment, subject?: string): Expression =>
    parseExpression(fragment.tokens, (spelling) => {
      const name = subject === undefined ? findName(names, spelling) : spelling === 'value' ? subject : undefined;
      if (name === undefined) return undefined;
      const formula = formulaOf(name);
      return formula ? parse(formula) : { kind: 'column', name };
    });

  const rules = table.checks.flatMap((check) =>
    conjunctsOf(parse(check.condition, check.subject)).map((condition) => ({
      check,
      condition,
      columns: columnsOf(condition),
    })),
  );
  const keys = table.uniqueKeys.map((key): ModelKey => {
    const sources = key.columns.flatMap((name) => {
      const formula = formulaOf(name);
      return formula ? columnsMentioned(formula.tokens, names) : name;
    });
    const onExpressions = key.onExpressions || key.columns.some(formulaOf);
    return { ...key, columns: [...new Set(sources)], onExpressions, condition: key.where && parse(key.where) };
  });
  const fields = table.columns.map((column) => {
    const initial = column.filledBy === 'default' && column.expression ? parse(column.expression) : UNKNOWN;
    const ownRules = rules.filter((rule) => rule.columns.includes(column.name));
    return toField(table, column, ownRules, initial);
  });
  return {
    name,
    table,
    fields: new Map(fields.map((field) => [field.name, field])),
    rules,
    keys: keys.sort((a, b) => a.columns.length - b.columns.length),
  };
}

function toField(table: Table, column: Column, rules: readonly CheckRule[], initial: Expression): Field {
  const { name } = column;
  const terms = rules.map((rule) => rule.condition);
  const holdsJson = terms.some(
    (term) => term.kind === 'call' && term.name === 'json_valid' && isColumn(term.args[0], name),
  );
  const inForeignKey = table.foreignKeys.some((key) => key.columns.includes(name));
  // A foreign key that gives each row a new value, as a counter does, would point at a parent that is not there.
  const missesParent = inForeignKey && differsByItself(column);
  const awaitsTrigger = !column.nullable && !column.filledBy && !inForeignKey && isFilledByTrigger(table, column);
  const filledBy = missesParent ? undefined : awaitsTrigger ? 'trigger' : column.filledBy;
  const constant = evaluate(initial, () => undefined);
  return {
    ...column,
    filledBy,
    type: holdsJson ? { kind: 'json' } : column.type,
    condition: { kind: 'and', terms },
    required: missesParent || (!column.nullable && !filledBy),
    inForeignKey,
    initial: filledBy ? asTyped(column.type, constant) : null,
    differsByItself: differsByItself({ ...column, filledBy }),
    linked: [...new Set(rules.flatMap((rule) => rule.columns))].filter((other) => other !== name),
    checked: rules.length > 0 && !holdsJson,
  };
}
