openapi: 3.0.3
info:
  title: caphub
  version: "1"
  description: |
    Decides who may do what with the data that a DID owns.

    JSON is read whatever the Content-Type, in UTF-8 or UTF-16, with or without a
    byte-order mark. A list goes on through its `Link: <...>; rel="next"` header.
    `permissions` is another name for `capabilities` in every path.
    A `Capability` header narrows any request below an owner to one spec.
security: [{bearer: []}, {}]
paths:
  /healthz:
    get:
      operationId: health
      summary: The process is up
      responses:
        "200": &ok {description: It is, content: {text/plain: {schema: {type: string}}}}
        <<: &problems
          4XX: {$ref: "#/components/responses/Problem"}
          5XX: {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: ready
      summary: The hub can decide, so it has a writable database
      responses: {"200": *ok, <<: *problems}
  /openapi.yaml:
    get:
      operationId: openAPI
      summary: This description
      responses:
        "200": {description: The description, content: {application/yaml: {}}}
        <<: *problems
  /.well-known/did.json:
    get:
      operationId: didDocument
      summary: The hub's own DID document
      responses:
        "200":
          description: The document
          content: {application/json: {schema: {type: object, required: [id, verificationMethod, authentication, service]}}}
        <<: *problems

  /.identity/{did}:
    parameters: &owner [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: carryOut
      summary: Carry out an envelope
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Envelope"}}}}
      responses: &written
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        <<: *problems
  /.identity/{did}/check:
    parameters: *owner
    post:
      operationId: check
      summary: Ask whether one envelope, or each of up to 1,000, is allowed
      description: Answers as carrying out would, apart from quotas, and changes nothing. A `subject` and an explanation need X on `.hub/check`.
      parameters: [{name: explain, in: query, description: "Say why, for up to 20 envelopes", schema: {type: boolean}}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - $ref: "#/components/schemas/Envelope"
                - {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Envelope"}}
      responses:
        "200":
          description: A decision, or an array of them for an array
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Decision"
                  - {type: array, items: {$ref: "#/components/schemas/Decision"}}
        <<: *problems

  /.identity/{did}/capabilities:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Base"}]
    get:
      operationId: listSpecs
      summary: List the specs at or below a path, oldest first
      description: Needs R on `.hub/capabilities`.
      parameters:
        - {name: did, in: query, description: "Only this grantee. A DID may lack its `did:`.", schema: {type: string}}
        - {name: search, in: query, description: "Only specs whose JSON holds this text, in any letter case.", schema: {type: string}}
        - {name: issuer_keys, in: query, description: "Show the `issuer_key` of delegations.", schema: {type: boolean}}
        - &limit {$ref: "#/components/parameters/Limit"}
        - &cursor {$ref: "#/components/parameters/Cursor"}
      responses: &specs
        "200":
          description: A page of specs
          content: {application/json: {schema: &specList {type: array, items: {$ref: "#/components/schemas/Spec"}}}}
        <<: *problems
    post:
      operationId: createSpecs
      summary: Store one spec, or up to 10,000 all or nothing
      description: Needs C on `.hub/capabilities`, unless every spec is delegated from one of the caller's.
      requestBody:
        required: true
        content: &specOrSpecs
          application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Spec"}, *specList]}}
      responses:
        "201":
          description: What is stored, in the shape that was sent
          headers: {Hub-Warning: &warning {description: "A doubt about a stored spec, as a JSON string. Up to ten may come.", schema: {type: string}}}
          content: *specOrSpecs
        <<: *problems
  /.identity/{did}/capabilities/{id}:
    parameters: &ownerAndID [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    get:
      operationId: getSpec
      summary: Read a spec
      parameters: [{$ref: "#/components/parameters/Base"}]
      responses: &spec
        "200":
          description: The spec
          headers: {ETag: &etag {required: true, schema: {type: string}}, Hub-Warning: *warning}
          content: &specContent {application/json: {schema: {$ref: "#/components/schemas/Spec"}}}
        <<: *problems
    put:
      operationId: replaceSpec
      summary: Change a spec
      parameters: [{$ref: "#/components/parameters/Base"}, {$ref: "#/components/parameters/IfMatch"}]
      requestBody: {required: true, content: *specContent}
      responses: *spec
    delete:
      operationId: deleteSpec
      summary: Delete a spec and all that was delegated from it
      description: Needs D on `.hub/capabilities`, unless the caller delegated the spec.
      parameters: [{$ref: "#/components/parameters/IfMatch"}]
      responses: &gone
        "204": {description: It is gone}
        <<: *problems
  /.identity/{did}/capabilities/{id}/secret:
    parameters: *ownerAndID
    get:
      operationId: getSecret
      summary: Read the secret that signs a spec's callbacks
      description: For the exact grantee, or with R on `.hub/capabilities`.
      responses: &secret
        "200":
          description: The secret
          content:
            application/json:
              schema: {type: object, additionalProperties: false, required: [secret], properties: {secret: {type: string, pattern: ^whsec_}}}
        <<: *problems
    post:
      operationId: rotateSecret
      summary: Make a new secret; the old one signs too for a day
      description: For the exact grantee, or with U on `.hub/capabilities`.
      responses: *secret
  /.identity/{did}/capabilities/{id}/pull:
    parameters: *ownerAndID
    post:
      operationId: pull
      summary: Acknowledge notifications of a spec's pull callbacks, and fetch the next
      description: >-
        For the exact grantee, or with U on `.hub/deliveries` or `.hub/capabilities`.
        A notification that is not acknowledged comes again after a minute.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                ack: {description: Ids to mark as delivered. Unknown ones are passed over., type: array, maxItems: 10000, items: {type: string}}
                wait: {description: "How long to wait for a notification, such as `30s`", type: string}
                limit: {description: With 0 it only acknowledges, type: integer, minimum: 0, maximum: 1000, default: 100}
      responses:
        "200":
          description: The oldest notifications, or none if the wait is over
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [id, notification]
                  properties: {id: {type: string, format: uuid}, notification: {$ref: "#/components/schemas/Notification"}}
        <<: *problems
  /.identity/{did}/grants:
    parameters: *owner
    get:
      operationId: listGrants
      summary: List the specs that name the caller exactly or that it delegated, without callback headers
      parameters: [*limit, *cursor]
      responses: *specs

  /.identity/{did}/profile:
    parameters: *owner
    get:
      operationId: getProfile
      summary: Read the profile
      parameters: &assetParameters
        - $ref: "#/components/parameters/Capability"
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfNoneMatch"
      responses: &read
        "200":
          description: The content as it was sent, less any hidden fields
          headers:
            ETag: {schema: {type: string}}
            Hub-Object: {description: The control object as JSON, schema: {type: string}}
          content: &anyContent {"*/*": {}}
        "304": {description: The caller has this content already}
        <<: *problems
    put:
      operationId: putProfile
      summary: Create or replace the profile
      parameters: &writeParameters
        - $ref: "#/components/parameters/Capability"
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfNoneMatch"
        - {name: Hub-Object, in: header, description: "The writer's keys for the control object, as JSON. A null removes one.", schema: {type: string}}
      requestBody: {content: *anyContent}
      responses: *written
    patch:
      operationId: patchProfile
      summary: Apply a JSON Merge Patch to the profile
      parameters: *writeParameters
      requestBody: &mergePatch {required: true, content: {application/merge-patch+json: {schema: {type: object}}}}
      responses: *written
    delete:
      operationId: deleteProfile
      summary: Delete the profile
      parameters: *assetParameters
      responses: *gone
  /.identity/{did}/collections:
    parameters: *owner
    post:
      operationId: addToCollections
      summary: Create an asset right below `collections`, under a new UUID
      parameters: *writeParameters
      requestBody: {content: *anyContent}
      responses: *written
  /.identity/{did}/{folder}/{path}/:
    parameters: &assetPath
      - $ref: "#/components/parameters/Owner"
      - {name: folder, in: path, required: true, schema: {type: string, enum: [collections, stores, extensions]}}
      - $ref: "#/components/parameters/Path"
    get:
      operationId: listAssets
      summary: List everything below the path that the caller may read
      description: "`{path}/` may be left out. A page may be short or empty and still have a next one."
      parameters: [{$ref: "#/components/parameters/Capability"}, *limit, *cursor]
      responses:
        "200": {description: A page, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Asset"}}}}}
        <<: *problems
  /.identity/{did}/{folder}/{path}:
    description: Query parameters are the request's arguments, as strings.
    parameters: *assetPath
    get: {operationId: getAsset, summary: Read an asset, parameters: *assetParameters, responses: *read}
    put: {operationId: putAsset, summary: Create or replace an asset, parameters: *writeParameters, requestBody: {content: *anyContent}, responses: *written}
    patch: {operationId: patchAsset, summary: Apply a JSON Merge Patch, parameters: *writeParameters, requestBody: *mergePatch, responses: *written}
    post: {operationId: addAsset, summary: Create an asset below the path under a new UUID, parameters: *writeParameters, requestBody: {content: *anyContent}, responses: *written}
    delete: {operationId: deleteAsset, summary: Delete an asset, parameters: *assetParameters, responses: *gone}
  /.identity/{did}/secrets/extensions/{path}:
    description: Needs U on `.hub/capabilities`.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Path"}]
    get: {operationId: getExtensionSecret, summary: Read the secret that signs the requests to an extension, responses: *secret}
    post: {operationId: rotateExtensionSecret, summary: Make a new secret; the old one signs too for a day, responses: *secret}

  /.identity/{did}/objects:
    parameters: *owner
    get:
      operationId: listObjects
      summary: List the objects of resources that other services hold
      description: Needs R on `.hub/objects`.
      parameters: [{name: path, in: query, description: Only those below this folder, schema: {type: string}}, *limit, *cursor]
      responses:
        "200": {description: A page, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Object"}}}}}
        <<: *problems
  /.identity/{did}/objects/{path}:
    description: Needs the method's level on `.hub/objects`. The path lies outside the asset folders and `.hub`.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Path"}]
    get:
      operationId: getObject
      summary: Read the control keys of a resource that another service holds
      responses:
        "200": &object {description: The object, headers: {ETag: *etag}, content: {application/json: {schema: {$ref: "#/components/schemas/Object"}}}}
        <<: *problems
    put:
      operationId: putObject
      summary: Store those keys, in place of any that it has
      parameters: [{$ref: "#/components/parameters/IfMatch"}, {$ref: "#/components/parameters/IfNoneMatch"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}}
      responses: {"200": *object, "201": *object, <<: *problems}
    delete: {operationId: deleteObject, summary: Delete an object, parameters: [{$ref: "#/components/parameters/IfMatch"}], responses: *gone}

  /.identity/{did}/events:
    parameters: *owner
    post:
      operationId: reportEvent
      summary: Fire the callbacks for an asset that a service holds itself
      description: Needs X on `.hub/events`. An id that was reported before fires nothing.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id, event, path]
              properties:
                id: {type: string, minLength: 1, maxLength: 255}
                event: {$ref: "#/components/schemas/Event"}
                path: {type: string}
                actor: {type: string}
                object: {$ref: "#/components/schemas/Control"}
      responses:
        "202": {description: Its deliveries are queued}
        <<: *problems
  /.identity/{did}/deliveries:
    parameters: *owner
    get:
      operationId: listDeliveries
      summary: List the delivery log, newest first
      description: Needs R on `.hub/deliveries`.
      parameters:
        - {name: cap_id, in: query, schema: &uuid {type: string, format: uuid}}
        - {name: status, in: query, schema: &deliveryStatus {type: string, enum: [pending, delivered, failed, cancelled]}}
        - *limit
        - *cursor
      responses:
        "200": {description: A page, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Delivery"}}}}}
        <<: *problems
  /.identity/{did}/deliveries/replay:
    parameters: *owner
    post:
      operationId: replayFailed
      summary: Send again all that failed, and switch on endpoints that answered 410
      description: Needs U on `.hub/deliveries`.
      requestBody:
        content:
          application/json:
            schema: {type: object, additionalProperties: false, properties: {cap_id: *uuid, since: &time {type: string, format: date-time}}}
      responses: &replayed
        "202":
          description: How many deliveries are queued, and how many endpoints are on again
          content:
            application/json:
              schema: {type: object, additionalProperties: false, required: [replayed, reopened], properties: {replayed: {type: integer}, reopened: {type: integer}}}
        <<: *problems
  /.identity/{did}/deliveries/{id}/replay:
    parameters: *ownerAndID
    post: {operationId: replayDelivery, summary: Send one delivery again, description: "Needs U on `.hub/deliveries`.", responses: *replayed}

  /.identity/{did}/holds:
    parameters: *owner
    get:
      operationId: listHolds
      summary: List the holds whose records the caller may read
      parameters: [*limit, *cursor]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {type: object, required: [name], properties: {name: {type: string}}}}}}
        <<: *problems
  /.identity/{did}/holds/{hold}/{list}:
    parameters:
      - $ref: "#/components/parameters/Owner"
      - &hold {name: hold, in: path, required: true, schema: {type: string}}
      - &list {name: list, in: path, required: true, schema: {type: string, enum: [crew, barred]}}
    get:
      operationId: listRecords
      summary: List a hold's crew or barred records
      description: Needs R on `.hub/holds/{hold}`.
      parameters: [*limit, *cursor]
      responses:
        "200":
          description: A page
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [rkey, synced, value]
                  properties: {rkey: {type: string}, synced: {type: boolean}, value: {$ref: "#/components/schemas/Record"}}
        <<: *problems
  /.identity/{did}/holds/{hold}/{list}/{rkey}:
    description: Needs the method's level on `.hub/holds/{hold}`, and X too for an owner's record and for a bar of an owner or a pattern.
    parameters: [{$ref: "#/components/parameters/Owner"}, *hold, *list, {name: rkey, in: path, required: true, schema: {type: string}}]
    get:
      operationId: getRecord
      summary: Read a record
      responses: &recordResponses
        "200": &record {description: The record, content: &recordContent {application/json: {schema: {$ref: "#/components/schemas/Record"}}}}
        <<: *problems
    put:
      operationId: putRecord
      summary: Store a record and the specs that it stands for
      requestBody: {required: true, content: *recordContent}
      responses: &recordStored {"200": *record, "201": *record, <<: *problems}
    delete:
      operationId: deleteRecord
      summary: Delete a record and its specs
      parameters: [{name: synced, in: query, description: "Delete the record from the PDS, although one made here has its key", schema: {type: boolean}}]
      responses: *gone
  /.identity/{did}/holds/{hold}/captain:
    description: A change needs X on `.hub/holds/{hold}` beside the method's level.
    parameters: &ownerAndHold [{$ref: "#/components/parameters/Owner"}, *hold]
    get: {operationId: getCaptain, summary: Read the captain record, responses: *recordResponses}
    put: {operationId: putCaptain, summary: Store the captain record, requestBody: {required: true, content: *recordContent}, responses: *recordStored}
    delete: {operationId: deleteCaptain, summary: Delete the captain record, responses: *gone}
  /.identity/{did}/holds/{hold}/sync:
    description: GET needs R on `.hub/holds/{hold}`, and the others C, U, D and X.
    parameters: *ownerAndHold
    post:
      operationId: syncHold
      summary: Fetch the records from a PDS, and apply all or none
      requestBody:
        content: {application/json: {schema: {type: object, properties: {from: &from {description: "The DID whose repository is read, in place of the owner's.", type: string}}}}}
      responses:
        "200":
          description: What changed, in records
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [added, updated, removed, unchanged, remarks]
                properties:
                  added: {type: integer}
                  updated: {type: integer}
                  removed: {type: integer}
                  unchanged: {type: integer}
                  remarks:
                    type: array
                    items: {type: object, required: [kind, rkey, detail], properties: {kind: {type: string}, rkey: {type: string}, detail: {type: string}}}
        <<: *problems
    get:
      operationId: getSchedule
      summary: Read the schedule, and how the last sync went
      responses: &schedule
        "200":
          description: The schedule
          content:
            application/json:
              schema: {type: object, additionalProperties: false, properties: {every: {type: string}, from: *from, last_at: *time, last_error: {type: string}}}
        <<: *problems
    put:
      operationId: putSchedule
      summary: Sync now and then at an interval
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [every], properties: {every: {type: string, example: 5m}, from: *from}}}}
      responses: *schedule
    delete: {operationId: deleteSchedule, summary: Stop syncing on a schedule, responses: *gone}

  /.identity/{did}/sources:
    parameters: *owner
    get:
      operationId: listSources
      summary: List the sources by name, with how many specs each has
      description: Needs R on `.hub/capabilities`.
      parameters: [*limit, *cursor]
      responses:
        "200":
          description: A page
          content:
            application/json:
              schema:
                type: array
                items: {type: object, additionalProperties: false, required: [name, specs], properties: {name: {type: string}, specs: {type: integer}}}
        <<: *problems
  /.identity/{did}/sources/{name}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {name: name, in: path, required: true, schema: {type: string}}]
    put:
      operationId: applySource
      summary: Replace the specs of a named source, in one transaction
      description: Needs C, U and D on `.hub/capabilities`. A spec that does not change keeps its id.
      parameters: [{name: dry_run, in: query, schema: {type: boolean}}, {$ref: "#/components/parameters/Base"}]
      requestBody: {required: true, content: {application/json: {schema: *specList}}}
      responses:
        "200":
          description: The difference. A spec that changes in place is in both lists.
          headers: {Hub-Warning: *warning}
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [added, removed, unchanged]
                properties:
                  added: *specList
                  removed: *specList
                  unchanged: {type: integer}
                  notes: {description: The edits that end a subscription or delegations, type: array, items: {type: string}}
        <<: *problems
  /.identity/{did}/audit:
    parameters: *owner
    get:
      operationId: listAudit
      summary: List the audit trail
      description: Needs R on `.hub/audit`. The cursor is the `seq` of the last entry that was seen.
      parameters:
        - {name: kind, in: query, description: "A kind, or the part before its dot", schema: {type: string}}
        - {name: did, in: query, description: The actor or the subject, schema: {type: string}}
        - {name: path, in: query, description: At or below this path, schema: {type: string}}
        - {name: cap_id, in: query, schema: *uuid}
        - {name: since, in: query, schema: *time}
        - {name: until, in: query, schema: *time}
        - {name: order, in: query, schema: {type: string, enum: [newest, oldest], default: newest}}
        - *limit
        - *cursor
      responses:
        "200": {description: A page, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}}}}
        <<: *problems
  /.identity/{did}/requests:
    parameters: *owner
    post:
      operationId: askForAccess
      summary: Ask for a spec for oneself
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [path]
              properties:
                <<: &wish
                  path: {type: string}
                  allow: {$ref: "#/components/schemas/Levels"}
                  role: {type: string, enum: [read, write, admin]}
                  object_filters: {$ref: "#/components/schemas/Filters"}
                  argument_filters: {$ref: "#/components/schemas/Filters"}
                  ext: {$ref: "#/components/schemas/Ext"}
                  expires_at: *time
                did: {description: "The caller, if given", type: string}
                message: {type: string, maxLength: 1000}
      responses:
        "200":
          description: A grant covers it already
          content:
            application/json:
              schema: {type: object, additionalProperties: false, required: [status], properties: {status: {type: string, enum: [granted]}, cap_id: *uuid}}
        "202": &request {description: The request, headers: {Hub-Warning: *warning}, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}
        <<: *problems
    get:
      operationId: listRequests
      summary: List the access requests, oldest first
      description: Needs R or U on `.hub/requests`.
      parameters: [{name: status, in: query, schema: &requestStatus {type: string, enum: [pending, approved, rejected, expired]}}, *limit, *cursor]
      responses: &requests
        "200": {description: The requests, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AccessRequest"}}}}}
        <<: *problems
  /.identity/{did}/requests/{id}:
    parameters: *ownerAndID
    get:
      operationId: getRequest
      summary: Read a request, as its requester or an admin
      parameters: [{name: wait, in: query, description: "How long to wait for a decision, up to `60s`", schema: {type: string}}]
      responses: &oneRequest {"200": *request, <<: *problems}
  /.identity/{did}/requests/{id}/approve:
    parameters: *ownerAndID
    post:
      operationId: approveRequest
      summary: Grant what was asked, with any members replaced
      description: Needs U on `.hub/requests`.
      requestBody: {content: {application/json: {schema: {type: object, additionalProperties: false, properties: *wish}}}}
      responses: *oneRequest
  /.identity/{did}/requests/{id}/reject:
    parameters: *ownerAndID
    post:
      operationId: rejectRequest
      summary: Reject a request
      description: Needs U on `.hub/requests`.
      requestBody: {content: {application/json: {schema: {type: object, additionalProperties: false, properties: {reason: &reason {type: string, maxLength: 1000}}}}}}
      responses: *oneRequest
  /.identity/{did}/requests/approve:
    parameters: *owner
    post:
      operationId: approveRequests
      summary: Approve several requests as they are, all or none
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, additionalProperties: false, required: [ids], properties: {ids: &ids {type: array, maxItems: 1000, items: *uuid}}}}}
      responses: *requests
  /.identity/{did}/requests/reject:
    parameters: *owner
    post:
      operationId: rejectRequests
      summary: Reject several requests, all or none
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, additionalProperties: false, required: [ids], properties: {ids: *ids, reason: *reason}}}}
      responses: *requests

  /.identity/{did}/access/who:
    parameters: *owner
    get:
      operationId: whoCan
      summary: List the owner and the grantees that may do an operation, one for each spec
      description: Needs X on `.hub/check` or R on `.hub/capabilities`.
      parameters:
        - {name: path, in: query, required: true, schema: {type: string}}
        - {name: operation, in: query, schema: {type: string}}
        - {name: action, in: query, schema: {type: string}}
        - *limit
        - *cursor
      responses:
        "200": {description: A page, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Holder"}}}}}
        <<: *problems
  /.identity/{did}/access/what:
    parameters: *owner
    get:
      operationId: whatCan
      summary: List the specs in force that are about one caller, through patterns too
      description: Needs X on `.hub/check` or R on `.hub/capabilities`. Without parameters the caller is anonymous.
      parameters:
        - {name: did, in: query, schema: {type: string}}
        - {name: handle, in: query, schema: {type: string}}
        - {name: user, in: query, schema: {type: string}}
        - {name: groups, in: query, description: "Names with plain commas between. `%2C` is a comma in a name.", schema: {type: string}}
        - *limit
        - *cursor
      responses: *specs
  /.well-known/authzen-configuration/.identity/{did}:
    parameters: *owner
    get:
      operationId: authzenMetadata
      summary: The AuthZEN metadata of an owner
      responses:
        "200":
          description: The endpoints
          content: {application/json: {schema: {type: object, required: [policy_decision_point, access_evaluation_endpoint]}}}
        <<: *problems
  /.identity/{did}/access/v1/evaluation:
    parameters: *owner
    post:
      operationId: evaluation
      summary: An AuthZEN access evaluation
      description: Needs X on `.hub/check`, as do the other AuthZEN routes.
      requestBody: &authzen {required: true, content: {application/json: {schema: {description: As the AuthZEN Authorization API 1.0 has it, type: object}}}}
      responses:
        "200": {description: The decision, content: {application/json: {schema: &evaluation {$ref: "#/components/schemas/Evaluation"}}}}
        <<: *problems
  /.identity/{did}/access/v1/evaluations:
    parameters: *owner
    post:
      operationId: evaluations
      summary: Up to 1,000 AuthZEN access evaluations
      requestBody: *authzen
      responses:
        "200":
          description: The decisions, or one for a request without `evaluations`
          content:
            application/json:
              schema: {oneOf: [*evaluation, {type: object, required: [evaluations], properties: {evaluations: {type: array, items: *evaluation}}}]}
        <<: *problems
  /.identity/{did}/access/v1/search/{entity}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {name: entity, in: path, required: true, schema: {type: string, enum: [subject, resource, action]}}]
    post:
      operationId: search
      summary: An AuthZEN search
      requestBody: *authzen
      responses:
        "200":
          description: A page of results
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [page, context, results]
                properties:
                  page: {type: object, required: [next_token, count], properties: {next_token: {type: string}, count: {type: integer}}}
                  context:
                    description: "`complete` is false where a pattern or a group may allow more than can be listed."
                    type: object
                    required: [complete]
                    properties: {complete: {type: boolean}, reason: {type: string}, unlisted: &strings {type: array, items: {type: string}}}
                  results: {type: array, items: {type: object, properties: {type: {type: string}, id: {type: string}, name: {type: string}}}}
        <<: *problems

  /console:
    get: {operationId: toConsole, summary: Go to the web console, responses: {"308": {description: It is at `/console/`}, <<: *problems}}
  /console/{path}:
    parameters: [{$ref: "#/components/parameters/Path"}]
    get: {operationId: consoleFile, summary: The web console and its files, responses: {"200": {description: A file, content: *anyContent}, <<: *problems}}
  /.identity/{did}/handoffs:
    parameters: *owner
    post:
      operationId: handOff
      summary: Get a one-time code for the token that this request is sent with
      responses:
        "201":
          description: The code
          content: {application/json: {schema: {type: object, required: [code, expires_in], properties: {code: {type: string}, expires_in: {type: integer}}}}}
        <<: *problems
  /.identity/{did}/handoffs/claim:
    parameters: *owner
    post:
      operationId: claimHandoff
      summary: Exchange a one-time code for its token
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [code], properties: {code: {type: string}}}}}}
      responses:
        "200": {description: The token, content: {application/json: {schema: {type: object, required: [token], properties: {token: {type: string}}}}}}
        <<: *problems

  /auth/token:
    get:
      operationId: registryToken
      summary: Get a token for a container registry
      description: With Basic, the password is a token for this hub and the user name is ignored.
      parameters:
        - {name: service, in: query, schema: {type: string}}
        - {name: scope, in: query, schema: *strings}
      responses: &registryToken
        "200":
          description: A token with the part of the scopes that is allowed
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [token, access_token, scope, expires_in, issued_at]
                properties: {token: {type: string}, access_token: {type: string}, scope: {type: string}, expires_in: {type: integer}, issued_at: *time}
        4XX: &registryProblem
          description: A refusal
          content:
            application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
            application/json: {schema: {$ref: "#/components/schemas/Problem"}}
        5XX: *registryProblem
    post:
      operationId: registryTokenByForm
      summary: Get a token for a container registry, in the OAuth2 form
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type]
              properties:
                grant_type: {type: string, enum: [password, refresh_token]}
                password: {type: string}
                refresh_token: {type: string}
                service: {type: string}
                scope: {description: Scopes with spaces between, type: string}
      responses: *registryToken
  /auth/cert.pem:
    get:
      operationId: registryCertificate
      summary: The certificate that a registry must trust
      responses:
        "200":
          description: The certificate
          headers: {Registry-Service: {required: true, schema: {type: string}}, Registry-Issuer: {required: true, schema: {type: string}}}
          content: {application/x-pem-file: {}}
        <<: *problems

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      bearerFormat: JWT
      description: Signed by a key of the DID in `iss`, for the hub's URL or DID, for at most an hour; or a token of the hub's OIDC provider.
  parameters:
    Owner: {name: did, in: path, required: true, description: The owner's DID, schema: {type: string}}
    ID: {name: id, in: path, required: true, schema: *uuid}
    Path: {name: path, in: path, required: true, description: One or more segments. The slashes between them are not encoded., schema: {type: string}}
    Base: {name: path, in: query, description: "What the paths of specs are relative to, in and out.", schema: {type: string}}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    Cursor: {name: cursor, in: query, description: Comes with the link to the next page., schema: {type: string}}
    Capability: {name: Capability, in: header, description: "`cap_id` or `cap_id#LEVELS`", schema: {type: string}}
    IfMatch: {name: If-Match, in: header, schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, description: "With `*`, a PUT is always a create.", schema: {type: string}}
  responses:
    Asset:
      description: The asset as the operation left it
      headers: {ETag: *etag}
      content: {application/json: {schema: {$ref: "#/components/schemas/Asset"}}}
    Problem:
      description: A refusal, as RFC 9457 has it
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    Problem:
      type: object
      additionalProperties: false
      required: [title, status, code, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        code:
          description: For a 403, the reason of the decision.
          type: string
          enum: [malformed, repeated_member, unauthenticated, invalid_token, denied, unknown_capability, expired, exceeds_capability,
            out_of_scope, quota_exceeded, no_grant, not_found, unknown_owner, method_not_allowed, timeout, conflict, precondition_failed,
            too_large, invalid, rate_limited, internal, upstream_failed, unavailable, overloaded, upstream_timeout, loop_detected]
        detail: {type: string, minLength: 1}
        pointer: {description: A JSON Pointer to the member at fault, type: string}
        request_access: {description: "In a 403, the URL at which to ask for access", type: string}
        errors:
          description: From `/auth/token`, the same as a container registry's clients read it
          type: array
          items: {type: object, required: [code, message], properties: {code: {type: string}, message: {type: string}}}
    Levels:
      description: Letters out of CRUDX, or a number in which C is 1 and X is 16. The hub writes five characters, as in `CR--X`.
      oneOf: [{type: string}, {type: integer, minimum: 0, maximum: 31}]
    Event: {type: string, enum: [created, read, updated, deleted, executed]}
    Filters:
      type: object
      additionalProperties: {description: "A string, a number, a boolean or null", nullable: true}
    Control:
      description: A control object. The hub sets the members named here; writers may add flat ones.
      type: object
      properties:
        id: {type: string}
        author: {type: string}
        updated_by: {type: string}
        created_at: *time
        updated_at: *time
        content_type: {type: string}
        size: {type: integer}
        version: {type: integer}
    Grantee:
      description: "A DID, a DID pattern, `*`, `anyone`, `handle:`, `pds:`, `user:` or `group:` with a name, or an inline DID document."
      oneOf: [{type: string}, {type: object}]
    Spec:
      type: object
      additionalProperties: false
      required: [did, path]
      properties:
        cap_id: *uuid
        did: {$ref: "#/components/schemas/Grantee"}
        path: {type: string}
        base: {type: string}
        allow: &levels {$ref: "#/components/schemas/Levels"}
        deny: *levels
        object_filters: &filters {$ref: "#/components/schemas/Filters"}
        argument_filters: *filters
        ext: {$ref: "#/components/schemas/Ext"}
        expires_at: *time
        delegable: {type: boolean}
        parent: *uuid
        created_at: {type: string, format: date-time, readOnly: true}
        issuer: {type: string, readOnly: true}
        issuer_key: {description: "The key that made a delegation. A deny of that key covers it.", type: string}
        source: {type: string, readOnly: true}
        within: {description: "In `access/what`, further patterns that a path must match.", type: array, items: {type: string}, readOnly: true}
        unreadable: {description: "Why the stored spec cannot be read. The other members are what it counts as.", type: string, readOnly: true}
    Ext:
      type: object
      properties:
        min_size: {type: integer, minimum: 0}
        max_size: {type: integer, minimum: 0}
        callbacks:
          type: array
          maxItems: 16
          items:
            type: object
            additionalProperties: false
            properties:
              events: {oneOf: [{type: array, items: {$ref: "#/components/schemas/Event"}}, *levels]}
              event: {$ref: "#/components/schemas/Event"}
              uri: {type: string}
              did: {type: string}
              pull: {description: In place of `uri` or `did`. The grantee fetches the notifications itself., type: boolean}
              headers: {type: object, additionalProperties: {oneOf: [{type: string}, {type: number}]}}
    Subject:
      description: Someone to ask about. An empty object is anonymous.
      type: object
      additionalProperties: false
      properties:
        did: {type: string}
        handle: {type: string}
        user: {type: string}
        groups: *strings
    Envelope:
      description: Every other member is an argument.
      type: object
      required: [path]
      properties:
        capability: {type: string}
        operation: {description: "One letter of CRUDX, or its name", type: string}
        action: {type: string}
        path: {type: string}
        data: {nullable: true}
        object: {$ref: "#/components/schemas/Control"}
        subject: {$ref: "#/components/schemas/Subject"}
    Reason:
      type: string
      enum: [owner, granted, denied, unknown_capability, expired, exceeds_capability, out_of_scope, quota_exceeded, no_grant]
    Decision:
      type: object
      additionalProperties: false
      required: [allowed, reason]
      properties:
        allowed: {type: boolean}
        reason: {$ref: "#/components/schemas/Reason"}
        cap_id: *uuid
        omit: *strings
        locked: &locked {description: "The fields that the operation may not set, change or remove", type: array, items: {type: string}}
        explanation: {type: string}
        trace_omitted: {description: How many near specs the trace leaves out, type: integer}
        trace:
          description: The near specs, nearest first
          type: array
          items:
            type: object
            additionalProperties: false
            required: [cap_id, did, path, effect, levels, detail]
            properties:
              cap_id: *uuid
              did: {$ref: "#/components/schemas/Grantee"}
              path: {type: string}
              effect: {type: string, enum: [allow, deny]}
              levels: {type: string}
              failed:
                description: The first test that the spec failed. Without it, the spec applies.
                type: string
                enum: [grantee, path, expiry, operation, argument_filters, object_filters, parent, capability, issuer, handle]
              detail: {type: string}
    Asset:
      type: object
      additionalProperties: false
      required: [path, object]
      properties:
        path: {type: string}
        object: {$ref: "#/components/schemas/Control"}
        data: {description: "The content of a JSON asset that an envelope read, or an extension's answer", nullable: true}
    Keys:
      description: Each is a scalar or a list of scalars.
      type: object
      additionalProperties: true
    Object:
      type: object
      additionalProperties: false
      required: [path, object]
      properties:
        path: {type: string}
        object: {$ref: "#/components/schemas/Keys"}
    Notification:
      type: object
      additionalProperties: false
      required: [type, timestamp, data]
      properties:
        type: {type: string, example: asset.created}
        timestamp: *time
        data:
          type: object
          additionalProperties: false
          required: [owner, path, cap_id, actor, object]
          properties:
            owner: {type: string}
            path: {type: string}
            cap_id: *uuid
            actor: {type: string}
            object: {$ref: "#/components/schemas/Control"}
    Delivery:
      type: object
      additionalProperties: false
      required: [id, cap_id, target, event, path, occurred_at, status, attempts]
      properties:
        id: *uuid
        cap_id: *uuid
        target: {description: "The callback's URI or DID, or `pull`", type: string}
        event: {$ref: "#/components/schemas/Event"}
        path: {type: string}
        occurred_at: *time
        status: *deliveryStatus
        next_attempt_at: *time
        waiting_for: {description: Why a pending delivery waits, type: string, enum: [answer, retry, retry_after, recovery, endpoint, worker, pull, ack]}
        paused_by: {description: The answer or the error that paused its endpoint, type: string}
        attempts:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [at, duration_ms]
            properties: {at: *time, status: {type: integer}, duration_ms: {type: integer}, reply: {type: string}, error: {type: string}}
    Record:
      description: A crew, barred or captain record. Other members are kept, even those that another kind of record reads.
      type: object
      anyOf:
        - properties:
            $type: {type: string, enum: [io.atcr.hold.crew]}
            <<: &aboutSomeone
              hold: {type: string}
              member: {type: string, nullable: true}
              memberPattern: {description: "`*`, a handle glob, or `pds:` and a URL", type: string, nullable: true}
              expiresAt: {type: string}
            role: {description: "`read`, `write`, `admin` or `owner`. Where there are permissions it is only a label, of any type.", nullable: true}
            permissions: {type: array, items: {type: string, enum: ["blob:read", "blob:write", "crew:admin"]}}
        - properties:
            $type: {type: string, enum: [io.atcr.hold.crew.barred]}
            <<: *aboutSomeone
            reason: {type: string, maxLength: 300}
        - properties:
            $type: {type: string, enum: [io.atcr.hold.captain]}
            hold: {type: string}
            expiresAt: {type: string}
            public: {type: boolean}
            allowAllCrew: {type: boolean}
    AccessRequest:
      type: object
      additionalProperties: false
      required: [id, status, requester, spec, created_at, pending_until]
      properties:
        id: *uuid
        status: *requestStatus
        requester: {type: string}
        spec: &specRef {$ref: "#/components/schemas/Spec"}
        message: {type: string}
        warnings: {description: What an approver should know, type: array, items: {type: string}}
        created_at: *time
        pending_until: *time
        decided_at: *time
        decided_by: {type: string}
        reason: {type: string}
        cap_id: *uuid
    AuditEntry:
      type: object
      additionalProperties: false
      required: [seq, at, kind]
      properties:
        seq: {type: integer}
        at: *time
        kind:
          type: string
          enum: [spec.created, spec.updated, spec.deleted, request.created, request.approved, request.rejected,
            decision.refused, decision.allowed, decision.checked, decision.dropped]
        actor: {type: string}
        subject: {type: string}
        handle: {type: string}
        operation: {type: string}
        path: {type: string}
        reason: {$ref: "#/components/schemas/Reason"}
        cap_id: *uuid
        request_id: *uuid
        before: *specRef
        after: *specRef
        count: {description: How many decisions were not recorded, type: integer}
    Holder:
      type: object
      additionalProperties: false
      required: [did, reason]
      properties:
        did: &grantee {$ref: "#/components/schemas/Grantee"}
        reason: {type: string, enum: [owner, granted]}
        cap_id: *uuid
        omit: *strings
        arguments: *filters
        locked: *locked
        object: *filters
        expires_at: *time
        min_size: {type: integer}
        max_size: {type: integer}
        except:
          description: The denies that may still apply, to some members or with other arguments or another object
          type: array
          items:
            type: object
            additionalProperties: false
            required: [did, cap_id]
            properties:
              did: *grantee
              cap_id: *uuid
              object_filters: *filters
              argument_filters: *filters
              field: {description: The deny is of this field only, type: string}
              issuer: {description: "The deny is about this one, who delegated the spec", type: string}
    Evaluation:
      type: object
      additionalProperties: false
      required: [decision]
      properties:
        decision: {type: boolean}
        context:
          type: object
          additionalProperties: false
          properties:
            reason: {$ref: "#/components/schemas/Reason"}
            cap_id: *uuid
            omit: *strings
            locked: *locked
            error: {type: object, required: [status, message], properties: {status: {type: integer}, message: {type: string}}}
