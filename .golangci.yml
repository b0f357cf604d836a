version: "2"
run:
  tests: true
  timeout: 10m
linters:
  default: standard
  enable: [errorlint, misspell, nilerr, unconvert, wastedassign]
  settings:
    misspell:
      ignore-rules: [compteurs]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
