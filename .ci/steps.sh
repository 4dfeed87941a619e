# What CI checks. A step named a-b is the function step_a_b. No step but `install` builds, since they share dist/.

# The longest come first, so that the lanes end together.
STEPS=()
declare -A LIMIT=([install]=12 [platforms]=8) NEEDS=()
while read -r name minutes needs; do
  STEPS+=("$name")
  LIMIT[$name]=$minutes
  NEEDS[$name]=$needs
done <<'STEPS'
node24        28  node24 postgres mariadb pgbouncer
node20        12  node20 postgres mariadb
node22        12  node22 postgres mariadb
node26        12  node26 postgres mariadb
postgres13    12  node24 postgres13 mariadb pgbouncer
postgres18    12  node24 postgres18 mariadb pgbouncer
mysql57       12  node24 postgres mysql57
old-runners   15  node24 postgres mariadb
package       10  node24
old-knex       8  node24 postgres mariadb
lint           8  node24
STEPS

mocha() { npx mocha --reporter dot --fail-zero --forbid-only "$@"; }

step_platforms() { provide "$@"; }

# The SQLite drivers compile where their binaries cannot be downloaded. better-sqlite3 12 is used on Node 20 alone.
step_install() {
  provide node20
  use node20
  JOBS=max npm_config_nodedir=$(package_folder node20) npm ci
}

# The README's commands. --ignore-scripts leaves out the build before the tests.
step_node24() {
  local status=0
  use node24 postgres mariadb
  npm run example -- --reporter dot || status=1
  npm test --ignore-scripts -- --reporter dot --forbid-only || status=1
  return "$status"
}

# The core and the runners. What depends on Node does not depend on which of the MySQL drivers is used.
core_on() {
  use "$1" postgres mariadb
  mocha test/scope test/recording test/runners test/package test/fidelity/{drivers,libraries,streams,transactions}.test.js \
    --invert --grep '\((mysql|mariadb)\)'
}

step_node20() { core_on node20; }
step_node22() { core_on node22; }
step_node26() { core_on node26; }

# The tests whose titles name an engine. The runners and the manual's examples are no matter of a server's version.
engine_tests() { mocha --ignore 'test/{runners,docs}/**' --grep "$1"; }

step_postgres13() {
  use node24 postgres13 mariadb
  engine_tests '\(pg\)|PostgreSQL'
}

step_postgres18() {
  use node24 postgres18 mariadb
  engine_tests '\(pg\)|PostgreSQL'
}

step_mysql57() {
  use node24 postgres mysql57
  engine_tests '\((mysql2?|mariadb)\)|MySQL'
}

step_old_runners() {
  use node24 postgres mariadb
  node test/runners/other-versions.js
}

step_package() {
  use node24
  npm run test:package --ignore-scripts -- --reporter dot
}

step_old_knex() {
  use node24 postgres mariadb
  npm run test:knex --ignore-scripts -- --reporter dot
}

step_lint() {
  local status=0
  use node24
  npx tsc --noEmit || status=1
  npx eslint . || status=1
  npx prettier --check . || status=1
  npm run lint:package --ignore-scripts || status=1
  return "$status"
}
