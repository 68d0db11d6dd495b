# What the routes really are, and so may not change.
schemas/openapi.yaml:
  # The slash at the end tells a listing from an asset.
  no-path-trailing-slash:
    - "#/paths/~1.identity~1{did}~1{folder}~1{path}~1"
  # {folder} is one of three names, and "holds" is none of them.
  no-ambiguous-paths:
    - "#/paths/~1.identity~1{did}~1holds~1{hold}~1{list}"
  # It only redirects.
  operation-2xx-response:
    - "#/paths/~1console/get/responses"
