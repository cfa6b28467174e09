{{- $name := include "gts-gateway.name" . }}
{{- $scheme := ternary "HTTPS" "HTTP" (hasKey .Values.config.admin "tls") }}
{{- $renamed := false }}
{{- range $file, $_ := .Values.schemas }}
{{- $renamed = or $renamed (contains "~" $file) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "gts-gateway.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  selector:
    matchLabels: {{- include "gts-gateway.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gts-gateway.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        {{- /* Only what the gateway cannot reload rolls the pods. */}}
        checksum/restart: {{ list (omit .Values.config "routes" "mode" "combine") .Values.secrets.values | toJson | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: {{ .Values.serviceAccount.name | default (ternary $name "default" .Values.serviceAccount.create) }}
      automountServiceAccountToken: {{ .Values.serviceAccount.automountToken | default false }}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $key }}
      {{ $key }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: gts-gateway
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run, -c, /etc/gts-gateway/config/gateway.yaml]
          {{- range $key := list "env" "envFrom" "resources" "securityContext" }}
          {{- with get $.Values $key }}
          {{ $key }}: {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- end }}
          ports:
            - { name: admin, containerPort: {{ include "gts-gateway.adminPort" . }} }
            {{- with include "gts-gateway.metricsPort" . }}
            - { name: metrics, containerPort: {{ . }} }
            {{- end }}
            {{- range include "gts-gateway.sourcePorts" . | splitList " " | compact }}
            - { name: events-{{ . }}, containerPort: {{ . }} }
            {{- end }}
            {{- range include "gts-gateway.proxyPorts" . | splitList " " | compact }}
            - { name: proxy-{{ . }}, containerPort: {{ . }} }
            {{- end }}
          {{- range $probe, $path := dict "startup" "/livez" "liveness" "/livez" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            httpGet: { path: {{ $path }}, port: admin, scheme: {{ $scheme }} }
            {{- with get $.Values.probes $probe }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
          {{- /* Whole volumes: the kubelet never updates a subPath mount. */}}
          volumeMounts:
            {{- range list "config" "policies" "schemas" }}
            - { name: {{ . }}, mountPath: /etc/gts-gateway/{{ . }}, readOnly: true }
            {{- end }}
            {{- if .Values.secrets.values }}
            - { name: secret, mountPath: /etc/gts-gateway/secrets/chart, readOnly: true }
            {{- end }}
            {{- range $index, $secret := .Values.secrets.existing }}
            - { name: secret-{{ $index }}, mountPath: /etc/gts-gateway/secrets/{{ $secret }}, readOnly: true }
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ $name }}-config }
        - name: policies
          configMap: { name: {{ $name }}-policies }
        - name: schemas
          configMap:
            name: {{ $name }}-schemas
            {{- /* A key cannot hold `~`, which the name of an Avro, Protobuf or XSD file needs. */}}
            {{- if $renamed }}
            items:
              {{- range $file, $_ := .Values.schemas }}
              - { key: {{ $file | replace "~" "-" | quote }}, path: {{ $file | quote }} }
              {{- end }}
            {{- end }}
        {{- if .Values.secrets.values }}
        - name: secret
          secret: { secretName: {{ $name }}, defaultMode: 288 }
        {{- end }}
        {{- range $index, $secret := .Values.secrets.existing }}
        - name: secret-{{ $index }}
          secret: { secretName: {{ $secret | quote }}, defaultMode: 288 }
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
