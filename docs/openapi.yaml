openapi: 3.1.0
info: {title: Countersign, version: 0.1.0}
paths:
  /oauth/authorize:
    get:
      summary: Begin a sign-in
      parameters:
      - {name: provider, in: query, schema: {type: string}}
      - {name: return_to, in: query, schema: {type: string}}
      - {name: __organization, in: query, schema: {type: string}}
      - {name: handoff_challenge, in: query, schema: {type: string}}
      responses: {'302': {description: Redirect}, default: {$ref: '#/components/responses/Problem'}}
  /oauth/init:
    get:
      summary: Begin a sign-in
      parameters:
      - {name: provider, in: query, schema: {type: string}}
      - {name: return_to, in: query, schema: {type: string}}
      - {name: __organization, in: query, schema: {type: string}}
      - {name: handoff_challenge, in: query, schema: {type: string}}
      responses: {'302': {description: Redirect}, default: {$ref: '#/components/responses/Problem'}}
  /metabase/init:
    get:
      summary: Begin a sign-in to Metabase
      parameters:
      - {name: return_to, in: query, schema: {type: string}}
      responses: {'302': {description: Redirect}, default: {$ref: '#/components/responses/Problem'}}
  /oauth/callback:
    get:
      summary: Complete a sign-in
      parameters:
      - {name: state, in: query, required: true, schema: {type: string}}
      - {name: code, in: query, schema: {type: string}}
      - {name: iss, in: query, schema: {type: string}}
      - {name: error, in: query, schema: {type: string}}
      responses:
        '302': {description: Redirect}
        '200': {description: 'A page that leads on, with strict cookies'}
        default: {$ref: '#/components/responses/Problem'}
  /oauth/callback/{provider}:
    get:
      summary: Complete a sign-in
      parameters:
      - {name: provider, in: path, required: true, schema: {type: string}}
      - {name: state, in: query, required: true, schema: {type: string}}
      - {name: code, in: query, schema: {type: string}}
      - {name: iss, in: query, schema: {type: string}}
      - {name: error, in: query, schema: {type: string}}
      responses:
        '302': {description: Redirect}
        '200': {description: 'A page that leads on, with strict cookies'}
        default: {$ref: '#/components/responses/Problem'}
  /oauth/session:
    get:
      summary: Describe the login
      security:
      - {login: []}
      - {loginToken: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Session'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /oauth/refresh:
    post:
      summary: Renew its tokens now
      parameters:
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Session'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /oauth/logout:
    post:
      summary: End the login
      parameters:
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      responses:
        '200':
          description: Success
          content:
            application/json: {schema: {type: object, required: [logout_url, revoked], properties: {logout_url: {type: [string, 'null']}, revoked: {}}}}
        default: {$ref: '#/components/responses/Problem'}
  /oauth/handoff:
    post:
      summary: Trade a hand-off code for a bearer token
      requestBody:
        content:
          application/json: {schema: {type: object, required: [code, verifier], properties: {code: {type: string}, verifier: {type: string}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Session'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /api/{upstream}:
    get: &id001
      summary: Call an upstream with the caller's access token
      parameters:
      - {name: upstream, in: path, required: true, schema: {type: string}, example: me}
      security:
      - {login: []}
      - {loginToken: []}
      - {apiKey: []}
      responses: {default: {description: 'The upstream''s answer, or a problem of ours'}}
    post: *id001
    put: *id001
    patch: *id001
    delete: *id001
  /paid/{route}:
    get: &id002
      summary: Buy one run of an upstream
      parameters:
      - {name: route, in: path, required: true, schema: {type: string}, example: report}
      - {name: Payment-Signature, in: header, schema: {type: string}}
      - {name: X-Payment, in: header, schema: {type: string}}
      - {name: Idempotency-Key, in: header, schema: {type: string}}
      responses: {default: {description: 'The upstream''s answer, or a problem of ours, or a 402 with the price'}}
    post: *id002
    put: *id002
    patch: *id002
    delete: *id002
  /api/{upstream}/{path}:
    get: &id003
      summary: Call an upstream with the caller's access token
      parameters:
      - {name: upstream, in: path, required: true, schema: {type: string}, example: me}
      - {name: path, in: path, required: true, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      - {apiKey: []}
      responses: {default: {description: 'The upstream''s answer, or a problem of ours'}}
    post: *id003
    put: *id003
    patch: *id003
    delete: *id003
  /paid/{route}/{path}:
    get: &id004
      summary: Buy one run of an upstream
      parameters:
      - {name: route, in: path, required: true, schema: {type: string}, example: report}
      - {name: path, in: path, required: true, schema: {type: string}}
      - {name: Payment-Signature, in: header, schema: {type: string}}
      - {name: X-Payment, in: header, schema: {type: string}}
      - {name: Idempotency-Key, in: header, schema: {type: string}}
      responses: {default: {description: 'The upstream''s answer, or a problem of ours, or a 402 with the price'}}
    post: *id004
    put: *id004
    patch: *id004
    delete: *id004
  /user-password-auth:
    post:
      summary: 'Cognito: sign in with a password'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [username, password]
              properties: {username: {type: string}, password: {type: string}, provider: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Step'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /srp/init:
    post:
      summary: 'Cognito: begin an SRP sign-in'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [username, srp_a]
              properties: {username: {type: string}, srp_a: {type: string}, provider: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Step'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /srp/auth:
    post:
      summary: 'Cognito: complete an SRP sign-in'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [session, responses]
              properties:
                session: {type: string}
                responses: {type: object, additionalProperties: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Step'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /challenge:
    post:
      summary: 'Cognito: answer a challenge'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [session, responses]
              properties:
                session: {type: string}
                responses: {type: object, additionalProperties: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Step'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /sign-up:
    post:
      summary: 'Cognito: sign up'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [username, password]
              properties:
                username: {type: string}
                password: {type: string}
                attributes: {type: object, additionalProperties: {type: string}}
                provider: {type: string}
      responses:
        '201':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [confirmed, activation_url]
                properties: {confirmed: {type: boolean}, activation_url: {type: string}}
        default: {$ref: '#/components/responses/Problem'}
  /sign-up/resend:
    post:
      summary: 'Cognito: send the confirmation code again'
      requestBody:
        content:
          application/json: {schema: {type: object, required: [username], properties: {username: {type: string}, provider: {type: string}}}}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [activation_url], properties: {activation_url: {type: string}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /user-registration:
    post:
      summary: 'Cognito: report a confirmed user, with a machine token as the bearer'
      parameters:
      - {name: provider, in: query, schema: {type: string}}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [userProfile]
              properties:
                userProfile:
                  type: object
                  properties: {sub: {type: string}, username: {type: string}}
                  anyOf:
                  - {required: [sub]}
                  - {required: [username]}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [duplicate], properties: {duplicate: {type: boolean}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /activate:
    get:
      summary: 'Cognito: confirm a user'
      parameters:
      - {name: user, in: query, schema: {type: string}}
      - {name: code, in: query, schema: {type: string}}
      - {name: provider, in: query, schema: {type: string}}
      responses: {'302': {description: Redirect}, default: {$ref: '#/components/responses/Problem'}}
  /webhooks/{source}:
    post:
      summary: Deliver a webhook, signed as its scheme asks
      parameters:
      - {name: source, in: path, required: true, schema: {type: string}, example: shop}
      requestBody: {content: {application/json: {schema: {}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Stored'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /webhooks/{source}/{key}:
    post:
      summary: Deliver a webhook, signed as its scheme asks
      parameters:
      - {name: source, in: path, required: true, schema: {type: string}, example: shop}
      - {name: key, in: path, required: true, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Stored'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /wallet/challenge:
    post:
      summary: Get a nonce for Sign-In with Ethereum
      parameters:
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      requestBody:
        content:
          application/json: {schema: {type: object, properties: {address: {$ref: '#/components/schemas/Address'}, chain_id: {type: integer}}}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [nonce, domain, uri, chain_id, expires_at, message]
                properties:
                  nonce: {type: string}
                  domain: {type: string}
                  uri: {type: string}
                  chain_id: {type: integer}
                  expires_at: {type: integer}
                  message: {type: [string, 'null']}
        default: {$ref: '#/components/responses/Problem'}
  /wallet:
    post:
      summary: Link a wallet
      parameters:
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [message, signature]
              properties: {message: {type: string}, signature: {$ref: '#/components/schemas/Hex'}}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [wallet], properties: {wallet: {$ref: '#/components/schemas/Wallet'}}}}}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      summary: Unlink it
      parameters:
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {login: []}
      - {loginToken: []}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [wallet], properties: {wallet: {$ref: '#/components/schemas/Wallet'}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /claims:
    get:
      summary: List what the person can claim
      security:
      - {login: []}
      - {loginToken: []}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [wallet, claims]
                properties:
                  wallet: {$ref: '#/components/schemas/Wallet'}
                  claims:
                    type: array
                    items:
                      type: object
                      required: [campaign, left, claimed]
                      properties: {campaign: {type: string}, left: {type: integer}, claimed: {type: integer}}
        default: {$ref: '#/components/responses/Problem'}
  /vouchers/{campaign}:
    post:
      summary: Issue a voucher
      parameters:
      - {name: campaign, in: path, required: true, schema: {type: string}, example: members}
      - {name: Idempotency-Key, in: header, schema: {type: string}}
      - {name: Payment-Signature, in: header, schema: {type: string}}
      - {name: X-CSRF-Token, in: header, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      - {login: []}
      - {loginToken: []}
      requestBody:
        content:
          application/json: {schema: {type: object, description: The campaign's `caller_sets`, examples: [{to: ['0x70997970C51812dc3A010C7d01b50e0d17dc79C8']}]}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Voucher'}}}}
        '402':
          description: The price
          content:
            application/json: {schema: {$ref: '#/components/schemas/Challenge'}}
            application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}
        default: {$ref: '#/components/responses/Problem'}
    get:
      summary: List a campaign's vouchers
      parameters:
      - {name: campaign, in: path, required: true, schema: {type: string}, example: members}
      - {name: wallet, in: query, schema: {type: string}}
      - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100}}
      - {name: cursor, in: query, schema: {type: string}}
      security:
      - {apiKey: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Vouchers'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /vouchers:
    get:
      summary: List a wallet's vouchers
      parameters:
      - {name: wallet, in: query, required: true, schema: {type: string}}
      - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100}}
      - {name: cursor, in: query, schema: {type: string}}
      security:
      - {apiKey: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Vouchers'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /vouchers/{campaign}/{id}:
    get:
      summary: Show a voucher and its state
      parameters:
      - {name: campaign, in: path, required: true, schema: {type: string}, example: members}
      - {name: id, in: path, required: true, schema: {type: string}}
      security:
      - {apiKey: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Voucher'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /merkle/{name}:
    get:
      summary: Describe a Merkle round
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
      - {name: round, in: query, schema: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Problem'}
  /merkle/{name}/{account}:
    get:
      summary: Give an account's proofs
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
      - {name: account, in: path, required: true, schema: {type: string}}
      - {name: round, in: query, schema: {type: string}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Problem'}
  /x402/verify:
    post:
      summary: Verify a payment
      security:
      - {}
      - {apiKey: []}
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/PaymentRequest'}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Verdict'}}}}
        4XX:
          description: A malformed request
          content:
            application/json: {schema: {$ref: '#/components/schemas/Verdict'}}
            application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}
        default: {$ref: '#/components/responses/Problem'}
  /x402/settle:
    post:
      summary: Settle a payment
      parameters:
      - {name: Idempotency-Key, in: header, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/PaymentRequest'}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Receipt'}}}}
        4XX:
          description: A malformed request
          content:
            application/json: {schema: {$ref: '#/components/schemas/Receipt'}}
            application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}
        default: {$ref: '#/components/responses/Problem'}
  /x402/supported:
    get:
      summary: List the networks
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [kinds, extensions, signers]
                properties:
                  kinds:
                    type: array
                    items:
                      type: object
                      required: [x402Version, scheme, network]
                      properties: {x402Version: {type: integer}, scheme: {type: string}, network: {type: string}}
                  extensions: {type: array, items: {type: string}}
                  signers: {type: object}
        default: {$ref: '#/components/responses/Problem'}
  /x402/status:
    get:
      summary: Tell a payment's outcome
      parameters:
      - {name: id, in: query, schema: {type: string}}
      - {name: payer, in: query, schema: {type: string}}
      - {name: identifier, in: query, schema: {type: string}}
      - {name: network, in: query, schema: {type: string}}
      - {name: asset, in: query, schema: {type: string}}
      - {name: nonce, in: query, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [status], properties: {status: {enum: [pending, settled, failed]}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /contracts/{name}:
    get:
      summary: List a contract's methods
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [chainId, address, kind, methods, events]
                properties:
                  chainId: {type: integer}
                  address: {$ref: '#/components/schemas/Address'}
                  kind: {type: [string, 'null']}
                  methods:
                    type: array
                    items:
                      type: object
                      required: [name, signature, http, payable, inputs, outputs]
                      properties:
                        name: {type: string}
                        signature: {type: string}
                        http: {enum: [GET, POST]}
                        payable: {type: boolean}
                        inputs: {type: array, items: {type: object}}
                        outputs: {type: array, items: {type: object}}
                  events: {type: array, items: {type: string}}
        default: {$ref: '#/components/responses/Problem'}
  /contracts/{name}/{method}:
    get:
      summary: Read; the query holds the arguments
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      - {name: method, in: path, required: true, schema: {type: string}}
      - {name: from, in: query, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [result], properties: {result: {type: object}}}}}
        default: {$ref: '#/components/responses/Problem'}
    post:
      summary: Prepare a transaction
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      - {name: method, in: path, required: true, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [from]
              properties:
                from: {$ref: '#/components/schemas/Address'}
                args: {type: [object, array]}
                value: {$ref: '#/components/schemas/Amount'}
                simulate: {type: boolean}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Transaction'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /contracts/{name}/receipts/{hash}:
    get:
      summary: Decode a transaction's events
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      - {name: hash, in: path, required: true, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [hash, status, block, events]
                properties:
                  hash: {$ref: '#/components/schemas/Hex'}
                  status: {enum: [success, reverted]}
                  block: {type: integer}
                  events: {type: array, items: {type: object}}
        default: {$ref: '#/components/responses/Problem'}
  /contracts/{name}/subgraph/{query}:
    get:
      summary: Run a named query
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      - {name: query, in: path, required: true, schema: {type: string}}
      - {name: hash, in: query, schema: {type: string}}
      - {name: claimer, in: query, schema: {type: string}}
      - {name: cursor, in: query, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Problem'}
  /contracts/{name}/subgraph:
    post:
      summary: Run any query
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      security:
      - {apiKey: []}
      requestBody:
        content:
          application/json: {schema: {type: object, required: [query], properties: {query: {type: string}, variables: {type: object}}}}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, required: [data], properties: {data: {type: object}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /relay/{name}:
    post:
      summary: Relay a forward request or an invite
      parameters:
      - {name: name, in: path, required: true, schema: {type: string}, example: club}
      security:
      - {}
      - {apiKey: []}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [signature]
              properties:
                signature: {$ref: '#/components/schemas/Hex'}
                request:
                  type: object
                  required: [from, to, gas, data]
                  properties:
                    from: {$ref: '#/components/schemas/Address'}
                    to: {$ref: '#/components/schemas/Address'}
                    gas: {$ref: '#/components/schemas/Amount'}
                    data: {$ref: '#/components/schemas/Hex'}
                    nonce: {$ref: '#/components/schemas/Amount'}
                    deadline: {$ref: '#/components/schemas/Amount'}
                message: {type: string}
                recipientMessage: {type: string}
                recipientSignature: {$ref: '#/components/schemas/Hex'}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Relayed'}}}}
        '202': {description: Not mined yet, content: {application/json: {schema: {$ref: '#/components/schemas/Relayed'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /metastable/vaults/{vault}:
    get:
      summary: Describe a vault
      parameters:
      - {name: vault, in: path, required: true, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [meta_coin, supply, meta_decimals, total_priorities, yield_bearing, coins]
                properties:
                  meta_coin: {type: string}
                  supply: {$ref: '#/components/schemas/Amount'}
                  meta_decimals: {type: integer}
                  total_priorities: {$ref: '#/components/schemas/Amount'}
                  yield_bearing: {type: boolean}
                  coins: {type: object}
        default: {$ref: '#/components/responses/Problem'}
  /metastable/vaults/{vault}/prices:
    get:
      summary: Give its prices and limits
      parameters:
      - {name: vault, in: path, required: true, schema: {type: string}}
      security:
      - {}
      - {apiKey: []}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                required: [prices_in, meta_price, coins]
                properties: {prices_in: {enum: [USD, SUI]}, meta_price: {$ref: '#/components/schemas/Amount'}, coins: {type: object}}
        default: {$ref: '#/components/responses/Problem'}
  /metastable/quote:
    post:
      summary: Quote, live or from the given state
      security:
      - {}
      - {apiKey: []}
      requestBody:
        content:
          application/json:
            schema:
              oneOf:
              - type: object
                required: [side, meta_coin, coin]
                properties:
                  side: {enum: [mint, burn]}
                  amount_in: {$ref: '#/components/schemas/Amount'}
                  amount_out: {$ref: '#/components/schemas/Amount'}
                  meta_coin: {type: string}
                  coin: {type: string}
              - type: object
                required: [side, rate, vault]
                properties:
                  side: {enum: [mint, burn]}
                  amount_in: {$ref: '#/components/schemas/Amount'}
                  amount_out: {$ref: '#/components/schemas/Amount'}
                  rate: {$ref: '#/components/schemas/Amount'}
                  vault:
                    type: object
                    required: [supply, meta_decimals, total_priorities, coin]
                    properties:
                      supply: {$ref: '#/components/schemas/Amount'}
                      meta_decimals: {type: integer}
                      total_priorities: {$ref: '#/components/schemas/Amount'}
                      yield_bearing: {type: boolean}
                      coin:
                        type: object
                        required: [balance, deposit_cap, priority, min_fee, max_fee, decimals]
                        properties:
                          balance: {$ref: '#/components/schemas/Amount'}
                          deposit_cap: {$ref: '#/components/schemas/Amount'}
                          priority: {$ref: '#/components/schemas/Amount'}
                          min_fee: {$ref: '#/components/schemas/Amount'}
                          max_fee: {$ref: '#/components/schemas/Amount'}
                          decimals: {type: integer}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Quote'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /metastable/transaction:
    post:
      summary: Build an unsigned mint or burn
      security:
      - {}
      - {apiKey: []}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [side, meta_coin, coin, sender]
              properties:
                side: {enum: [mint, burn]}
                amount_in: {$ref: '#/components/schemas/Amount'}
                amount_out: {$ref: '#/components/schemas/Amount'}
                meta_coin: {type: string}
                coin: {type: string}
                sender: {type: string}
                min_amount_out: {$ref: '#/components/schemas/Amount'}
                slippage_bps: {type: integer}
      responses:
        '200': {description: Success, content: {application/json: {schema: {$ref: '#/components/schemas/Quote'}}}}
        default: {$ref: '#/components/responses/Problem'}
components:
  securitySchemes:
    apiKey: {type: http, scheme: bearer, description: cs_…}
    login: {type: apiKey, in: cookie, name: __Host-countersign, description: Without its prefix over plain HTTP}
    loginToken: {type: http, scheme: bearer, description: 'csl_…, from a hand-off'}
  responses: {Problem: {description: See errors.md, content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}}}
  schemas:
    Problem:
      type: object
      required: [status, code, detail]
      properties: {status: {type: integer}, code: {type: string}, detail: {type: string}, title: {type: string}, field: {type: string}}
    Address: {type: string, pattern: '^0x[0-9a-fA-F]{40}$'}
    Hex: {type: string, pattern: '^0x([0-9a-fA-F]{2})*$'}
    Amount: {type: string, pattern: '^[0-9]{1,78}$'}
    Session:
      type: object
      required: [user, provider, organization, csrf_token, expires_at, login_expires_at]
      properties:
        user:
          type: object
          required: [sub, email, email_verified, name, groups]
          properties:
            sub: {type: string}
            email: {type: [string, 'null']}
            email_verified: {type: boolean}
            name: {type: [string, 'null']}
            groups: {type: array, items: {type: string}}
        provider: {type: string}
        organization: {type: [string, 'null']}
        csrf_token: {type: string}
        expires_at: {type: integer}
        login_expires_at: {type: integer}
        token: {type: string}
    Transaction:
      type: object
      required: [chainId, to, data, value]
      properties:
        chainId: {type: integer}
        to: {$ref: '#/components/schemas/Address'}
        data: {$ref: '#/components/schemas/Hex'}
        value: {$ref: '#/components/schemas/Amount'}
        from: {$ref: '#/components/schemas/Address'}
        gas: {$ref: '#/components/schemas/Amount'}
        result: {type: object}
    Voucher:
      type: object
      required: [id, campaign, format, fields, signer, signature, voucher, transaction, issued_at, expires_at]
      properties:
        id: {type: string}
        campaign: {type: string}
        format: {type: string}
        fields: {type: object}
        signer: {$ref: '#/components/schemas/Address'}
        signature: {$ref: '#/components/schemas/Hex'}
        voucher: {type: object}
        transaction: {oneOf: [{$ref: '#/components/schemas/Transaction'}, {type: 'null'}]}
        issued_at: {type: integer}
        expires_at: {type: [integer, 'null']}
        state: {type: string}
    Vouchers:
      type: object
      required: [vouchers, next]
      properties:
        vouchers:
          type: array
          items:
            type: object
            required: [id, campaign, format, fields, signature]
            properties:
              id: {type: string}
              campaign: {type: string}
              format: {type: string}
              fields: {type: object}
              signature: {$ref: '#/components/schemas/Hex'}
        next: {type: [string, 'null']}
    Wallet:
      type: [object, 'null']
      required: [address, only_on, linked_at]
      properties: {address: {$ref: '#/components/schemas/Address'}, only_on: {type: [integer, 'null']}, linked_at: {type: integer}}
    PaymentRequest:
      type: object
      required: [paymentPayload, paymentRequirements]
      properties: {paymentPayload: {type: object}, paymentRequirements: {type: object}, x402Version: {enum: [1, 2]}}
    Verdict:
      type: object
      required: [isValid]
      properties: {isValid: {type: boolean}, invalidReason: {type: string}, payer: {type: [string, 'null']}}
    Receipt:
      type: object
      required: [success, transaction, network]
      properties: {success: {type: boolean}, transaction: {type: string}, network: {type: string}, errorReason: {type: string}}
    Challenge:
      type: object
      required: [x402Version, accepts, error]
      properties: {x402Version: {enum: [1, 2]}, accepts: {type: array, items: {type: object}}, error: {type: string}}
    Quote:
      type: object
      required: [amount_out, fee, fee_rate]
      properties:
        amount_in: {$ref: '#/components/schemas/Amount'}
        amount_out: {$ref: '#/components/schemas/Amount'}
        fee: {$ref: '#/components/schemas/Amount'}
        fee_rate: {$ref: '#/components/schemas/Amount'}
        rate: {$ref: '#/components/schemas/Amount'}
        min_amount_out: {$ref: '#/components/schemas/Amount'}
        transaction: {type: string}
    Relayed:
      type: object
      required: [status, transactions]
      properties: {status: {enum: [mined, pending]}, transactions: {type: array, items: {$ref: '#/components/schemas/Hex'}}}
    Step:
      oneOf:
      - {$ref: '#/components/schemas/Session'}
      - type: object
        required: [challenge, parameters, session]
        properties: {challenge: {type: string}, parameters: {type: object, additionalProperties: {type: string}}, session: {type: string}}
    Stored: {type: object, properties: {id: {type: string}, duplicate: {type: boolean}, ignored: {type: boolean}}}
