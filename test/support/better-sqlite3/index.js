// package.json installs this folder as `better-sqlite3`, so that one node_modules serves every supported Node.
// Version 12 is compiled for a single Node. Version 13 ships binaries for all, but needs Node 22.
module.exports =
  parseInt(process.versions.node, 10) >= 22 ? require('better-sqlite3-13') : require('better-sqlite3-12');
