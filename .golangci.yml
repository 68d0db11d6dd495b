version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # A switch on one of our enumerations names every value, even if it has a default.
    exhaustive:
      check: [switch]
      default-signifies-exhaustive: false
      ignore-constants: "Count$"
    misspell:
      ignore-rules: [cancelled, misspelt]
    nolintlint:
      require-explanation: true
      require-specific: true
    # The direction of imports. docs/architecture.md says why each layer is there.
    depguard:
      rules:
        leaves:
          files: ["**/crudx/*.go", "**/schemas/*.go", "**/migrations/*.go", "**/internal/problem/*.go", "**/internal/batch/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        model:
          files: ["**/capspec/*.go", "**/internal/archive/*.go", "**/internal/jsondoc/*.go", "**/internal/keys/*.go", "**/internal/urlpath/*.go", "**/internal/fields/*.go", "**/internal/rulesfile/*.go", "**/internal/authzen/*.go", "**/internal/registry/*.go", "**/callbacks/*.go", "**/client/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/caphub/caphub/callbacks
            - github.com/caphub/caphub/capspec
            - github.com/caphub/caphub/crudx
            - github.com/caphub/caphub/schemas
            - github.com/caphub/caphub/internal/archive
            - github.com/caphub/caphub/internal/jsondoc
            - github.com/caphub/caphub/internal/keys
            - github.com/caphub/caphub/internal/problem
            - github.com/caphub/caphub/internal/urlpath
          deny:
            - {pkg: github.com/caphub/caphub, desc: only the model may be imported here}
        pure:
          files: ["**/capspec/*.go", "**/internal/fields/*.go", "!$test"]
          deny:
            - {pkg: os, desc: the evaluator does no I/O}
            - {pkg: net/http, desc: the evaluator does no I/O}
            - {pkg: context, desc: the evaluator waits for nothing}
        sql:
          files: [$all, "!$test", "!**/internal/store/*.go", "!**/internal/localpg/*.go", "!**/internal/pgtest/*.go", "!**/bench/**"]
          deny:
            - {pkg: github.com/jackc/pgx, desc: SQL belongs in internal/store}
            - {pkg: database/sql, desc: SQL belongs in internal/store}
        routes:
          files: ["**/api/*.go", "!$test"]
          deny:
            - {pkg: github.com/caphub/caphub/internal/store, desc: a route makes one call to the hub}
            - {pkg: github.com/caphub/caphub/internal/rulecache, desc: a route makes one call to the hub}
            - {pkg: github.com/caphub/caphub/client, desc: the server does not depend on its client}
        downward:
          files: ["**/internal/**/*.go", "!$test", "!**/internal/node/*.go", "!**/internal/hubtest/*.go"]
          deny:
            - {pkg: github.com/caphub/caphub/api, desc: imports go downward}
            - {pkg: github.com/caphub/caphub/client, desc: imports go downward}
            - {pkg: github.com/caphub/caphub/internal/hub$, desc: imports go downward}
            - {pkg: github.com/caphub/caphub/internal/node, desc: imports go downward}
            - {pkg: github.com/gin-gonic, desc: HTTP routing belongs in api}
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
