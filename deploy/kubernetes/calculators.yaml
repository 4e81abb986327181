# A pair of calculators. Kafka, MQTT, PostgreSQL and the Secret are yours to supply: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: indexcalc
data:
  INDEXCALC_KAFKA: kafka:9092
  INDEXCALC_MQTT: mosquitto:1883
  INDEXCALC_HTTP: 0.0.0.0:8000
  INDEXCALC_FILES: /data/files
  INDEXCALC_LOG_FORMAT: json
---
# Either calculator may write a day's files, and both serve them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: indexcalc-files
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
---
# A StatefulSet, so that a pod which restarts has its old name in the Kafka group.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: indexcalc
spec:
  replicas: 2
  serviceName: indexcalc-pods
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: indexcalc}
  template:
    metadata:
      labels: {app.kubernetes.io/name: indexcalc}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would be variables named INDEXCALC_*.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: indexcalc}
      containers:
        - name: calculator
          image: indexcalc:0.1.0
          args: [serve]
          envFrom:
            - configMapRef: {name: indexcalc}
            - secretRef: {name: indexcalc}
          env:
            - name: INDEXCALC_INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # Named here so that a Secret without it stops the pod, which would else fall back on SQLite.
            - name: INDEXCALC_STORE
              valueFrom:
                secretKeyRef: {name: indexcalc, key: INDEXCALC_STORE}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          # /healthz fails only if a restart would help, and so not for a broker that is down.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would make interval levels late.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /data/files}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: files
          persistentVolumeClaim: {claimName: indexcalc-files}
        - name: tmp
          emptyDir: {}
---
# For the page and the API.
apiVersion: v1
kind: Service
metadata:
  name: indexcalc
spec:
  selector: {app.kubernetes.io/name: indexcalc}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# For Prometheus, which must reach each pod, and most of all one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: indexcalc-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: indexcalc}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexcalc
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: indexcalc}
