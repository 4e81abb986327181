# From the repository's root: docker build -f deploy/Dockerfile -t indexcalc:0.1.0 .
ARG BASE=python:3.11.14-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
# The libraries' own tests, C headers and Arrow Flight are not needed to run.
RUN python -m venv --without-pip /opt/indexcalc \
 && python -m pip --python /opt/indexcalc/bin/python install --no-cache-dir --constraint constraints.txt ".[postgres]" \
 && cd /opt/indexcalc/lib/python3.11/site-packages \
 && rm -r numpy/*/tests pandas/tests scipy/*/tests pyarrow/tests pyarrow/include pyarrow/*flight*

FROM ${BASE}
COPY --from=build /opt/indexcalc /opt/indexcalc
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home indexcalc \
 && install -d -o indexcalc -g indexcalc /data /data/files
ENV PATH=/opt/indexcalc/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    INDEXCALC_HTTP=0.0.0.0:8000 \
    INDEXCALC_FILES=/data/files
USER 10001:10001
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["indexcalc"]
CMD ["serve"]
