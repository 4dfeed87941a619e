import { literal } from './executor';

/** Statements that drop what uses the column. A restore makes all of these again. */
const DROPS_OF_USERS = `select case o.type
    when 'table constraint' then (select format('alter table %%s drop constraint %%I cascade', conrelid::regclass, conname)
      from pg_constraint where oid = objid)
    when 'rule' then (select format('drop %%s %%s cascade', v.type, v.identity)
      from pg_rewrite, pg_identify_object('pg_class'::regclass, ev_class, 0) v where oid = objid and rulename = '_RETURN')
    when 'index' then 'drop index ' || o.identity
    when 'trigger' then 'drop trigger ' || o.identity
    when 'policy' then 'drop policy ' || o.identity end as statement
  from pg_depend, pg_identify_object(classid, objid, objsubid) o
  where refclassid = 'pg_class'::regclass and refobjid = found_column.attrelid and refobjsubid = found_column.attnum`;

// The test may have made a view or a foreign key again on the new type, and its values may not fit the old one.
// They are about to be replaced by the baseline's, so they can make way for nulls.
const BLOCK = `declare found_column record; next_drop text; begin
  select * into found_column from pg_attribute where attrelid = %5$L::regclass and attname = %3$L;
  if (found_column.atttypid, found_column.atttypmod, found_column.attcollation)
    = (%4$L::regtype::oid, %6$s, %7$L::regcollation::oid) then return; end if;
  begin
    %1$s type %2$s using %3$I::text::%4$s;
  exception when others then
    loop
      select statement into next_drop from (${DROPS_OF_USERS}) drops where statement is not null;
      exit when not found;
      execute next_drop;
    end loop;
    begin
      %1$s type %2$s using %3$I::text::%4$s;
    exception when data_exception or integrity_constraint_violation then
      %1$s drop not null;
      %1$s type %2$s using null;
    end;
  end;
end`;

/** SQL, over `col` of catalog.ts, for the statement that gives a column this type again. */
export const CHANGE_TYPE = `'do ' || quote_literal(format(${literal(BLOCK)},
  alter_it, type, attname, bare_type, owner, atttypmod, attcollation::regcollation))`;
