AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Countersign - sign-in, webhooks, on-chain vouchers and x402 payments

Parameters:
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
    Description: Give the same value to `sam build` and `sam deploy`.
  RateLimit:
    Type: Number
    Default: 200
    Description: Requests per second that the gateway lets through to each route.
  BurstLimit:
    Type: Number
    Default: 400
  LocalEndpoint:
    Type: String
    Default: ""
    Description: For `sam local` only - the AWS_ENDPOINT_URL of `countersign dev`.

Conditions:
  IsLocal: !Not [!Equals [!Ref LocalEndpoint, ""]]

Globals:
  Function:
    CodeUri: functions
    Handler: bootstrap
    Runtime: provided.al2023
    Architectures: [!Ref Architecture]
    MemorySize: 256
    # Just under the gateway's limit, so that the caller gets our answer and not its timeout.
    Timeout: 28
    Layers: [!Ref Configuration]
    LoggingConfig:
      LogGroup: !Ref Logs
    Environment:
      Variables:
        COUNTERSIGN_CONFIG: /opt/countersign.toml
        COUNTERSIGN_TABLE: !If [IsLocal, countersign, !Ref Table]
        COUNTERSIGN_SEALING_SECRET: !If [IsLocal, countersign/sealing-key, !Ref SealingKey]
        COUNTERSIGN_SECRET_PREFIX: !If [IsLocal, "", !Ref AWS::StackName]
        COUNTERSIGN_METRICS: !Ref AWS::StackName
        AWS_ENDPOINT_URL: !If [IsLocal, !Ref LocalEndpoint, !Ref AWS::NoValue]

Resources:
  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RateLimit
        ThrottlingBurstLimit: !Ref BurstLimit

  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
        - { AttributeName: by_owner, AttributeType: S }
        - { AttributeName: by_group, AttributeType: S }
        - { AttributeName: listed_at, AttributeType: "N" }
      KeySchema:
        - { AttributeName: pk, KeyType: HASH }
        - { AttributeName: sk, KeyType: RANGE }
      GlobalSecondaryIndexes:
        - IndexName: by_owner
          KeySchema:
            - { AttributeName: by_owner, KeyType: HASH }
            - { AttributeName: listed_at, KeyType: RANGE }
          Projection: { ProjectionType: KEYS_ONLY }
        - IndexName: by_group
          KeySchema:
            - { AttributeName: by_group, KeyType: HASH }
            - { AttributeName: listed_at, KeyType: RANGE }
          Projection: { ProjectionType: KEYS_ONLY }
      # Keys only, since whoever may read the stream reads all of it.
      StreamSpecification: { StreamViewType: KEYS_ONLY }
      TimeToLiveSpecification: { AttributeName: ttl, Enabled: true }
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

  Work:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 60
      MessageRetentionPeriod: 1209600
      RedrivePolicy: { deadLetterTargetArn: !GetAtt Unworkable.Arn, maxReceiveCount: 60 }

  # For messages on which the worker itself keeps failing. A receiver's failures do not count.
  Unworkable:
    Type: AWS::SQS::Queue
    Properties:
      MessageRetentionPeriod: 1209600

  # Retained with the table, whose tokens nothing else opens.
  SealingKey:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Seals the tokens in Countersign's table
      GenerateSecretString: { PasswordLength: 64, ExcludePunctuation: true }

  Configuration:
    Type: AWS::Serverless::LayerVersion
    Properties:
      ContentUri: config
      CompatibleRuntimes: [provided.al2023]
      RetentionPolicy: Delete

  Logs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      RetentionInDays: 30

  # Each function may touch only its own kinds of item and its own folders of secrets.

  Authorize:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: authorize } }
    Properties:
      Events:
        Authorize: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /oauth/authorize } }
        Init: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /oauth/init } }
        Metabase: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /metabase/init } }
        Preflight: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: OPTIONS, Path: "/{path+}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["flow#*"]

  Callback:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: callback } }
    Properties:
      Events:
        Callback: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /oauth/callback } }
        OwnCallback: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/oauth/callback/{provider}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["flow#*", "credential#*", "installation#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["flow#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*", "handoff#*", "installation#*", "event#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Ref SealingKey
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/auth/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/metabase/*

  Refresh:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: refresh } }
    Properties:
      Events:
        Session: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /oauth/session } }
        Refresh: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /oauth/refresh } }
        Logout: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /oauth/logout } }
        Handoff: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /oauth/handoff } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem, dynamodb:UpdateItem, dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*", "handoff#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Ref SealingKey
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/auth/*

  Proxy:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: proxy } }
    Properties:
      Events:
        Root: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: ANY, Path: "/api/{upstream}" } }
        Below: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: ANY, Path: "/api/{upstream}/{path+}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*", "apikey#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem, dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Ref SealingKey
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/auth/*

  Cognito:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: cognito } }
    Properties:
      Events:
        Plain: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /user-password-auth } }
        SrpInit: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /srp/init } }
        SrpAuth: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /srp/auth } }
        Challenge: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /challenge } }
        SignUp: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /sign-up } }
        Resend: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /sign-up/resend } }
        Activate: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /activate } }
        Registration: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /user-registration } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*", "event#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Ref SealingKey
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/auth/*

  Authorizer:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: authorizer } }
    Properties:
      Timeout: 10
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*"]

  Webhook:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: webhook } }
    Properties:
      Events:
        Receive: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/webhooks/{source}" } }
        WithKey: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/webhooks/{source}/{key}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["event#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/webhook/*

  VoucherSign:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: voucher-sign } }
    Properties:
      Events:
        Issue: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/vouchers/{campaign}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*", "voucher#*", "nonce#*", "tally#*", "login#*", "credential#*", "wallet#*", "grant#*", "payment#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["voucher#*", "nonce#*", "event#*", "payment#*", "errand#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["voucher#*", "tally#*", "login#*", "grant#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub ${Table.Arn}/index/*
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["grant#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/voucher/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  VoucherRead:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: voucher-read } }
    Properties:
      Events:
        ByWallet: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /vouchers } }
        ByCampaign: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/vouchers/{campaign}" } }
        One: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/vouchers/{campaign}/{id}" } }
        Round: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/merkle/{name}" } }
        Proofs: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/merkle/{name}/{account}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*", "voucher#*", "round#*", "merkle#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub ${Table.Arn}/index/*
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["voucher#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  X402Verify:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: x402-verify } }
    Properties:
      Events:
        Verify: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /x402/verify } }
        Supported: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /x402/supported } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*", "payment#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  X402Settle:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: x402-settle } }
    Properties:
      Events:
        Settle: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /x402/settle } }
        Status: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /x402/status } }
        Relay: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/relay/{name}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*", "payment#*", "relayer#*", "relay#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "relayer#*", "event#*", "relay#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["relay#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/relayer/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  Paywall:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: paywall } }
    Properties:
      Events:
        Root: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: ANY, Path: "/paid/{route}" } }
        Below: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: ANY, Path: "/paid/{route}/{path+}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "answer#*", "relayer#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "answer#*", "relayer#*", "event#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/relayer/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/paywall/*

  Sweep:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: sweep } }
    Properties:
      Timeout: 55
      Events:
        EveryMinute: { Type: ScheduleV2, Properties: { ScheduleExpression: rate(1 minute) } }
        Changes:
          Type: DynamoDB
          Properties:
            Stream: !GetAtt Table.StreamArn
            StartingPosition: TRIM_HORIZON
            BatchSize: 25
            FunctionResponseTypes: [ReportBatchItemFailures]
            ParallelizationFactor: 10
            MaximumRetryAttempts: 2
            FilterCriteria:
              Filters:
                - Pattern: '{"eventName": ["INSERT", "MODIFY"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "errand#"}]}, "sk": {"S": ["-"]}}}}'
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "relay#*", "relayer#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "relay#*", "relayer#*", "event#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["tally#*", "grant#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub ${Table.Arn}/index/*
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["payment#*", "relay#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/relayer/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  Worker:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: worker } }
    Properties:
      # A retry is a message to its own queue, which Lambda would stop as a loop after 16.
      RecursiveLoop: Allow
      Environment:
        Variables:
          COUNTERSIGN_QUEUE: !Ref Work
      Events:
        Changes:
          Type: DynamoDB
          Properties:
            Stream: !GetAtt Table.StreamArn
            StartingPosition: TRIM_HORIZON
            BatchSize: 50
            FunctionResponseTypes: [ReportBatchItemFailures]
            FilterCriteria:
              Filters:
                - Pattern: '{"eventName": ["INSERT", "MODIFY"], "dynamodb": {"Keys": {"pk": {"S": [{"prefix": "event#"}]}, "sk": {"S": ["-"]}}}}'
        Tries:
          Type: SQS
          Properties:
            Queue: !GetAtt Work.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["event#*", "credential#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["event#*", "grant#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["grant#*", "credential#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["credential#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/forward/*
                - !Ref SealingKey
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/auth/*
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource:
                - !GetAtt Work.Arn
                - !Sub arn:${AWS::Partition}:sqs:${AWS::Region}:${AWS::AccountId}:${AWS::StackName}-forward*

  Wallet:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: wallet } }
    Properties:
      Events:
        Challenge: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /wallet/challenge } }
        Link: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /wallet } }
        Unlink: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: DELETE, Path: /wallet } }
        Claims: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /claims } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["login#*", "credential#*", "wallet#*", "grant#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["wallet#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["wallet#*", "login#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub ${Table.Arn}/index/*
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["grant#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  Contracts:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: contracts } }
    Properties:
      Events:
        Describe: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/contracts/{name}" } }
        Receipt: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/contracts/{name}/receipts/{hash}" } }
        NamedQuery: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/contracts/{name}/subgraph/{query}" } }
        CustomQuery: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/contracts/{name}/subgraph" } }
        Read: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/contracts/{name}/{method}" } }
        Prepare: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: "/contracts/{name}/{method}" } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*

  Metastable:
    Type: AWS::Serverless::Function
    Metadata: { BuildMethod: rust-cargolambda, BuildProperties: { Binary: metastable } }
    Properties:
      Events:
        Vault: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/metastable/vaults/{vault}" } }
        Prices: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: "/metastable/vaults/{vault}/prices" } }
        Quote: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /metastable/quote } }
        Transaction: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: POST, Path: /metastable/transaction } }
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: !GetAtt Table.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["apikey#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource:
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/rpc/*
                - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${AWS::StackName}/pyth/*

  AuthorizerPermission:
    Type: AWS::Lambda::Permission
    Properties:
      Action: lambda:InvokeFunction
      FunctionName: !Ref Authorizer
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:*/authorizers/*

  Alarms:
    Type: AWS::SNS::Topic

  ErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Routes are answering 5xx
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{ Name: ApiId, Value: !Ref Api }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 10
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  DeadEventsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An event has used up its tries; see `countersign events list --status dead`
      Namespace: Countersign
      MetricName: DeadEvents
      Dimensions: [{ Name: Stack, Value: !Ref "AWS::StackName" }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  UnworkableAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The worker keeps failing on some messages; redrive them once it is mended
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt Unworkable.QueueName }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  StreamLagAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The worker is ten minutes behind the stream, which keeps 24 hours
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Dimensions: [{ Name: FunctionName, Value: !Ref Worker }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 600000
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  SweepAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The sweep is failing
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{ Name: FunctionName, Value: !Ref Sweep }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 2
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  StuckSettlementsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A payment has had no outcome for ten minutes
      Namespace: Countersign
      MetricName: StuckSettlements
      Dimensions: [{ Name: Stack, Value: !Ref "AWS::StackName" }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  RelayerBalanceAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A relayer key is low on gas money; the log names it
      Namespace: Countersign
      MetricName: RelayerLowBalance
      Dimensions: [{ Name: Stack, Value: !Ref "AWS::StackName" }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

Outputs:
  ApiUrl:
    Description: The value for `public_url`, unless a domain of your own is in front
    Value: !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  TableName:
    Description: COUNTERSIGN_TABLE, for the countersign command
    Value: !Ref Table
  SealingSecret:
    Description: COUNTERSIGN_SEALING_SECRET, for the countersign command
    Value: !Ref SealingKey
  AuthorizerArn:
    Description: The Lambda authorizer, for APIs of your own in this account
    Value: !GetAtt Authorizer.Arn
  AlarmTopic:
    Description: Subscribe to this SNS topic to hear of alarms
    Value: !Ref Alarms
  WorkerRoleArn:
    Description: For the policy of a queue that events are forwarded to
    Value: !GetAtt WorkerRole.Arn
