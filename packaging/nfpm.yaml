name: caphub
arch: ${GOARCH}
version: ${VERSION}
section: net
maintainer: The caphub project
description: |
  Decides who may do what with the data that a DID owns
  Capabilities with path patterns and filters, hold crews, a registry token
  server and permissioned webhooks, on PostgreSQL.
recommends: [postgresql (>= 15)]
scripts:
  postinstall: packaging/postinstall
  preremove: packaging/preremove
contents:
  - {src: dist/stage/caphub, dst: /usr/bin/caphub}
  - {src: /usr/bin/caphub, dst: /usr/bin/docker-credential-caphub, type: symlink}
  - {src: packaging/caphub.service, dst: /usr/lib/systemd/system/caphub.service}
  - {src: packaging/caphub.default, dst: /etc/default/caphub, type: config|noreplace, file_info: {mode: 0600}}
  - {src: dist/stage/completion.bash, dst: /usr/share/bash-completion/completions/caphub}
  - {src: dist/stage/completion.zsh, dst: /usr/share/zsh/vendor-completions/_caphub}
  - {src: dist/stage/completion.fish, dst: /usr/share/fish/vendor_completions.d/caphub.fish}
  - {src: README.md, dst: /usr/share/doc/caphub/README.md}
  - {src: docs/, dst: /usr/share/doc/caphub/docs/}
