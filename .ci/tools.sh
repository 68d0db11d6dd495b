# Sourced by the scripts beside it.

tools=$(go env GOPATH)/bin

# install_tool PACKAGE VERSION puts a Go program into $tools, unless that version is there.
install_tool() {
  local installed
  installed=$(go version -m "$tools/${1##*/}" 2>/dev/null | awk '$1 == "mod" { print $3 }') || true
  if [[ $installed != "$2" ]]; then
    GOBIN=$tools go install "$1@$2"
  fi
}
